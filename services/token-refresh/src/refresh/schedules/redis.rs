//! A real Redis in a schedule's own time, in which a call takes none and a wait costs nothing.

use std::time::Duration;

use doorward_session::{SessionId, millis};
use parking_lot::Mutex;
use redis::{Client, Connection, Script};
use tokio::runtime::{Builder, Runtime};

use crate::store::RedisStore;
use crate::store::tests::redis_server::RedisServer;
use crate::store::tests::redis_store;

/// Redis's clock cannot be set, so a session's deadlines are moved instead.
const KEEP_TIME: &str = "
  local time = redis.call('TIME')
  local lead = time[1] * 1000 + math.floor(time[2] / 1000) - ARGV[1]
  local change = lead - (redis.call('SET', KEYS[2], lead, 'GET') or lead)
  for _, field in ipairs(redis.call('HKEYS', KEYS[1])) do
    if field:find('_until$') then redis.call('HINCRBY', KEYS[1], field, change) end
  end";

pub struct Redis {
    pub store: RedisStore,
    runtime: Runtime,
    aside: Mutex<Connection>,
    keep_time: Script,
    _server: RedisServer,
}

impl Redis {
    pub fn start() -> Self {
        let server = RedisServer::start(&[]);
        Self {
            store: redis_store(&server),
            runtime: Builder::new_current_thread().enable_all().build().unwrap(),
            aside: Client::open(server.url()).unwrap().get_connection().unwrap().into(),
            keep_time: Script::new(KEEP_TIME),
            _server: server,
        }
    }

    /// Holds up the whole schedule meanwhile, so that its seed alone decides the order of calls.
    pub fn run<T: Send>(
        &self,
        id: SessionId,
        now: Duration,
        call: impl Future<Output = T> + Send,
    ) -> T {
        let mut keep_time = self.keep_time.key(key(id));
        keep_time.key("lead").arg(millis(now)).invoke::<()>(&mut *self.aside.lock()).unwrap();
        std::thread::scope(|scope| scope.spawn(|| self.runtime.block_on(call)).join().unwrap())
    }

    /// `None` if nothing is left of the session, and 0 for a hash without a generation.
    pub fn generation(&self, id: SessionId) -> Option<u64> {
        let (exists, generation): (bool, Option<u64>) = redis::pipe()
            .exists(key(id))
            .hget(key(id), "generation")
            .query(&mut *self.aside.lock())
            .unwrap();
        exists.then_some(generation.unwrap_or(0))
    }
}

fn key(id: SessionId) -> String {
    format!("doorward:v1:session:{{{id}}}")
}
