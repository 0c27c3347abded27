mod commands;
mod connection;
mod diagnose;
mod index;
mod info;
mod keys;
mod link;
mod node;
mod script;
mod sentinels;

use std::sync::Once;
use std::time::Duration;

use async_trait::async_trait;
use doorward_config::RedisSettings;
use doorward_session::{SessionId, millis};
use redis::{Cmd, FromRedisValue, RedisResult, cmd, from_redis_value};

use self::connection::Connection;
pub use self::diagnose::diagnose;
use self::link::{ConnectionKind, Link};
use self::script::{Call, Script};
use super::{
    Attempt, Claim, Cursor, Ending, Entry, Memory, NewSession, Store, StoreError, StoreResult,
    UserKey, WriteOnceKey,
};

const REPLICA_TIMEOUT_MS: u64 = 400;

static SESSION: Script =
    Script::new(concat!(include_str!("replicas.lua"), include_str!("session.lua")));
static ANNOUNCE: Script =
    Script::new(concat!(include_str!("replicas.lua"), include_str!("announce.lua")));

type RawEntry = (Option<u64>, Option<Vec<u8>>, Option<u64>);
type RawEnding = (String, Vec<String>);

pub struct RedisStore {
    link: Link,
}

/// What a write does when Redis has replicas but none keeps up.
#[derive(Clone, Copy)]
enum IfAllLag {
    GoAhead,
    Fail,
}

impl RedisStore {
    /// Connects on first use.
    pub fn new(settings: &RedisSettings) -> StoreResult<Self> {
        Ok(Self { link: Link::new(settings)? })
    }

    async fn query<T: FromRedisValue>(&self, command: &Cmd) -> StoreResult<T> {
        self.link.run(|mut redis| async move { command.query_async(&mut redis).await }).await
    }

    async fn invoke<T: FromRedisValue>(&self, call: Call) -> StoreResult<T> {
        self.read(call, |_| false).await
    }

    /// A reply that would end a session must come from the present primary.
    async fn read<T: FromRedisValue>(
        &self,
        call: Call,
        ends_session: impl Fn(&T) -> bool,
    ) -> StoreResult<T> {
        let call = &call;
        let (reply, primary) = self
            .link
            .run_in(ConnectionKind::Quick, |mut redis| async move { call.run(&mut redis).await })
            .await?;
        if ends_session(&reply) {
            self.link.confirm(&primary).await?;
        }
        Ok(reply)
    }

    /// Succeeds only if a failover would keep the write: every replica that could be promoted has
    /// it, and the sentinels, if there are any, have not begun to replace the primary.
    async fn write<T: FromRedisValue>(&self, call: Call, if_all_lag: IfAllLag) -> StoreResult<T> {
        let call = &call;
        let write = |mut redis| async move {
            let (reply, online, prompt): (T, u32, u32) = call.run(&mut redis).await?;
            let is_durable = match (prompt, if_all_lag) {
                (0, IfAllLag::GoAhead) => true,
                (0, IfAllLag::Fail) => online == 0,
                _ => replicas_confirm(&mut redis, &call.keys[0], prompt).await?,
            };
            Ok(is_durable.then_some(reply))
        };
        let (reply, primary) = self.link.run_in(ConnectionKind::WaitsForReplicas, write).await?;
        let reply = reply
            .ok_or_else(|| StoreError("Redis's replicas did not confirm a write in time".into()))?;
        self.link.confirm(&primary).await.map(|()| reply)
    }
}

#[async_trait]
impl Store for RedisStore {
    async fn reserve_code(
        &self,
        code_digest: &[u8],
        id: SessionId,
        ttl: Duration,
    ) -> StoreResult<bool> {
        let (key, id) = (keys::code(code_digest), id.to_string());
        let is_first =
            self.query(cmd("SET").arg(&key).arg(&id).arg("NX").arg("PX").arg(millis(ttl))).await?;
        if is_first {
            return Ok(true);
        }
        let is_ours = self.query::<Option<String>>(cmd("GET").arg(&key)).await? == Some(id);
        Ok(is_ours && self.query(cmd("PEXPIRE").arg(&key).arg(millis(ttl))).await?)
    }

    async fn keep(
        &self,
        what: &WriteOnceKey<'_>,
        value: &[u8],
        ttl: Duration,
    ) -> StoreResult<bool> {
        let mut set = cmd("SET");
        set.arg(keys::kept(what)).arg(value).arg("NX").arg("PX").arg(millis(ttl));
        Ok(self.query(&set).await? || self.kept(what).await?.as_deref() == Some(value))
    }

    async fn kept(&self, what: &WriteOnceKey<'_>) -> StoreResult<Option<Vec<u8>>> {
        self.query(cmd("GET").arg(keys::kept(what))).await
    }

    async fn create(&self, session: NewSession<'_>) -> StoreResult<()> {
        index::add(self, &session).await?;
        let create = operation("create", session.id)
            .arg(session.sealed)
            .arg(&session.user.0)
            .arg(session.now_ms)
            .arg(millis(session.ttl));
        self.write(create, IfAllLag::GoAhead).await
    }

    async fn load(&self, id: SessionId) -> StoreResult<Option<Entry>> {
        self.read(operation("load", id), |raw: &RawEntry| raw.0.is_none()).await.map(entry)
    }

    async fn touch(&self, id: SessionId, now_ms: u64, ttl: Duration) -> StoreResult<bool> {
        self.read(operation("touch", id).arg(now_ms).arg(millis(ttl)), |exists: &bool| !exists)
            .await
    }

    async fn reseal(&self, id: SessionId, generation: u64, sealed: &[u8]) -> StoreResult<()> {
        self.invoke(operation("reseal", id).arg(generation).arg(sealed)).await
    }

    async fn remove(&self, id: SessionId) -> StoreResult<Option<Entry>> {
        let (removed, user): (RawEntry, Option<String>) =
            self.write(operation("remove", id), IfAllLag::GoAhead).await?;
        if let Some(user) = user {
            // The sweep does this later if it fails now.
            let _ = index::remove(&self.link, id, &UserKey(user)).await;
        }
        Ok(entry(removed))
    }

    async fn list(
        &self,
        user: Option<&UserKey>,
        before: Option<SessionId>,
        limit: usize,
    ) -> StoreResult<Vec<SessionId>> {
        index::list(&self.link, user, before, limit).await
    }

    async fn sweep(&self, now_ms: u64) -> StoreResult<()> {
        index::sweep(&self.link, now_ms).await
    }

    async fn claim(&self, attempt: &Attempt) -> StoreResult<Claim> {
        let ends_session =
            |(verdict, _): &(String, RawEntry)| verdict == "missing" || verdict == "abandoned";
        let (verdict, raw) = self.read(step("claim", attempt), ends_session).await?;
        match (verdict.as_str(), entry(raw)) {
            ("missing", _) => Ok(Claim::Missing),
            ("busy", _) => Ok(Claim::Busy),
            ("resting", _) => Ok(Claim::Resting),
            ("abandoned", _) => Ok(Claim::Abandoned),
            ("moved", Some(entry)) => Ok(Claim::Moved(entry)),
            ("granted", Some(entry)) => Ok(Claim::Granted(entry)),
            _ => Err(StoreError("a session in Redis lacks some of its fields".into())),
        }
    }

    async fn renew(&self, attempt: &Attempt) -> StoreResult<()> {
        self.invoke(step("renew", attempt)).await
    }

    async fn mark(&self, attempt: &Attempt) -> StoreResult<bool> {
        self.write(step("mark", attempt), IfAllLag::Fail).await
    }

    async fn withdraw(&self, attempt: &Attempt, rest: Duration) -> StoreResult<()> {
        self.write(step("withdraw", attempt).arg(millis(rest)), IfAllLag::GoAhead).await
    }

    async fn commit(&self, attempt: &Attempt, sealed: &[u8]) -> StoreResult<bool> {
        self.write(step("commit", attempt).arg(sealed), IfAllLag::GoAhead).await
    }

    async fn announce(&self, id: SessionId, now_ms: u64, retention: Duration) -> StoreResult<()> {
        let announce = ANNOUNCE.with_keys([
            keys::ENDINGS.into(),
            keys::announced(id),
            keys::scratch(keys::ENDINGS),
        ]);
        self.write(
            announce.arg(id.to_string()).arg(now_ms).arg(millis(retention)),
            IfAllLag::GoAhead,
        )
        .await
    }

    async fn endings_after(&self, cursor: Cursor, limit: usize) -> StoreResult<Vec<Ending>> {
        let mut range = cmd("XRANGE");
        range.arg(keys::ENDINGS).arg(format!("({cursor}")).arg("+").arg("COUNT").arg(limit);
        self.query::<Vec<RawEnding>>(&range).await?.into_iter().map(ending).collect()
    }

    async fn latest_ending(&self) -> StoreResult<Cursor> {
        let last: Vec<RawEnding> =
            self.query(cmd("XREVRANGE").arg(&[keys::ENDINGS, "+", "-", "COUNT", "1"])).await?;
        last.first().map_or(Ok(Cursor::default()), |(cursor, _)| cursor.parse())
    }

    async fn await_ending(&self, cursor: Cursor, max_wait: Duration) -> StoreResult<()> {
        let mut read = cmd("XREAD");
        read.arg("COUNT").arg(1).arg("BLOCK").arg(millis(max_wait)).arg("STREAMS");
        let read = &*read.arg(keys::ENDINGS).arg(cursor.to_string());
        self.link
            .run_in(ConnectionKind::WaitsForEndings, |mut redis| async move {
                read.exec_async(&mut redis).await
            })
            .await
            .map(drop)
    }

    async fn memory(&self) -> StoreResult<Option<Memory>> {
        info::memory(&self.link).await
    }

    fn fails_in_parts(&self) -> bool {
        self.link.is_cluster()
    }
}

/// Some managed services show replicas, have no `WAIT`, and answer for durability themselves.
async fn replicas_confirm(redis: &mut Connection, key: &str, count: u32) -> RedisResult<bool> {
    static WARNING: Once = Once::new();
    let wait = cmd("WAIT").arg(count).arg(REPLICA_TIMEOUT_MS).take();
    match redis.query_beside(key, &wait).await {
        Err(error) if commands::is_withheld(&error) => {
            WARNING.call_once(|| tracing::warn!("Redis {}", commands::WITHOUT_WAIT));
            Ok(true)
        }
        reply => Ok(from_redis_value::<u32>(reply?)? >= count),
    }
}

fn operation(name: &str, id: SessionId) -> Call {
    let key = keys::session(id);
    let scratch = keys::scratch(&key);
    SESSION.with_keys([key, scratch]).arg(name)
}

fn step(name: &str, attempt: &Attempt) -> Call {
    operation(name, attempt.id)
        .arg(&attempt.owner)
        .arg(attempt.generation)
        .arg(millis(attempt.lease))
}

fn entry((generation, sealed, last_active_at_ms): RawEntry) -> Option<Entry> {
    Some(Entry { generation: generation?, sealed: sealed?, last_active_at_ms: last_active_at_ms? })
}

fn ending((cursor, fields): RawEnding) -> StoreResult<Ending> {
    let field = |name: &str| {
        fields.as_chunks().0.iter().find(|[key, _]| key == name).map(|[_, value]| value)
    };
    let read = || Some((field("id")?.parse().ok()?, field("at")?.parse().ok()?));
    let (id, ended_at_ms) = read()
        .ok_or_else(|| StoreError(format!("entry {cursor} of {} is damaged", keys::ENDINGS)))?;
    Ok(Ending { cursor: cursor.parse()?, id, ended_at_ms })
}
