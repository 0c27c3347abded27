//! The sessions that have ended while a snapshot of them could still be served.

use std::collections::{HashSet, VecDeque};

use doorward_session::SessionId;
use parking_lot::RwLock;

/// About 16 MB. Past it the oldest are forgotten and the horizon moves up to them.
const CAPACITY: usize = 200_000;
/// A snapshot can be dated a little after its session's ending, since replicas' clocks differ.
const MARGIN_MS: u64 = 60_000;

#[derive(Default)]
pub struct EndedSessions(RwLock<State>);

#[derive(Debug, PartialEq)]
pub enum Liveness {
    Ended,
    Live,
    /// The ending, if there was one, may have been missed or forgotten.
    Unknown,
}

#[derive(Default)]
struct State {
    ids: HashSet<SessionId>,
    oldest_first: VecDeque<(u64, SessionId)>,
    /// Every ending since then is here, once we have caught up.
    horizon_ms: u64,
    caught_up: bool,
}

impl EndedSessions {
    pub fn contains(&self, id: SessionId) -> bool {
        self.0.read().ids.contains(&id)
    }

    /// For a session that was known to be live at `live_at_ms`.
    pub fn liveness(&self, id: SessionId, live_at_ms: u64) -> Liveness {
        let state = self.0.read();
        if state.ids.contains(&id) {
            Liveness::Ended
        } else if state.caught_up && live_at_ms > state.horizon_ms + MARGIN_MS {
            Liveness::Live
        } else {
            Liveness::Unknown
        }
    }

    pub fn add(&self, id: SessionId, ended_at_ms: u64) {
        let mut state = self.0.write();
        if state.ids.insert(id) {
            state.oldest_first.push_back((ended_at_ms, id));
        }
        if state.ids.len() > CAPACITY {
            state.forget_oldest();
        }
    }

    pub fn advance(&self, horizon_ms: u64, caught_up: bool) {
        let mut state = self.0.write();
        state.caught_up |= caught_up;
        state.horizon_ms = state.horizon_ms.max(horizon_ms);
        while state.oldest_first.front().is_some_and(|(ended_at_ms, _)| *ended_at_ms < horizon_ms) {
            state.forget_oldest();
        }
    }
}

impl State {
    fn forget_oldest(&mut self) {
        if let Some((ended_at_ms, id)) = self.oldest_first.pop_front() {
            self.ids.remove(&id);
            self.horizon_ms = self.horizon_ms.max(ended_at_ms);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOON: u64 = 43_200_000;

    #[test]
    fn nothing_is_vouched_for_before_catching_up() {
        let (ended, id) = (EndedSessions::default(), SessionId::generate(1));
        ended.advance(0, false);
        assert_eq!(ended.liveness(id, NOON), Liveness::Unknown);
        ended.advance(0, true);
        assert_eq!(ended.liveness(id, NOON), Liveness::Live);
    }

    #[test]
    fn a_forgotten_ending_never_makes_its_snapshot_good_again() {
        let (ended, id) = (EndedSessions::default(), SessionId::generate(1));
        ended.add(id, NOON);
        ended.advance(NOON, true);
        assert_eq!(ended.liveness(id, NOON - 1), Liveness::Ended);
        ended.advance(NOON + 1, true);
        assert_eq!(ended.liveness(id, NOON + MARGIN_MS), Liveness::Unknown);
    }

    #[test]
    fn overflow_costs_trust_and_not_memory() {
        let (ended, first) = (EndedSessions::default(), SessionId::generate(1));
        ended.advance(0, true);
        ended.add(first, NOON);
        for number in 0..CAPACITY {
            ended.add(format!("{number:032x}").parse().unwrap(), NOON + 1);
        }
        assert_eq!(ended.0.read().ids.len(), CAPACITY);
        assert_eq!(ended.liveness(first, NOON - 1), Liveness::Unknown);
    }
}
