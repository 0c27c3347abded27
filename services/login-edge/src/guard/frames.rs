//! Follows the frames that a WebSocket's client sends (RFC 6455), to tell its messages from its pings.

const MAX_HEAD_BYTES: usize = 14;

#[derive(Default)]
pub struct FrameWatch {
    head: [u8; MAX_HEAD_BYTES],
    head_bytes: usize,
    payload_left: u64,
    is_in_message: bool,
}

impl FrameWatch {
    /// Whether any of these next bytes belong to a message.
    pub fn sees_message(&mut self, mut bytes: &[u8]) -> bool {
        let mut has_seen = false;
        while let Some((&next, rest)) = bytes.split_first() {
            if self.payload_left > 0 {
                let skipped = self.payload_left.min(bytes.len() as u64);
                self.payload_left -= skipped;
                bytes = &bytes[skipped as usize..];
            } else {
                self.take_into_head(next);
                bytes = rest;
            }
            has_seen |= self.is_in_message;
        }
        has_seen
    }

    fn take_into_head(&mut self, byte: u8) {
        self.head[self.head_bytes] = byte;
        self.head_bytes += 1;
        // Control frames have the highest bit of their opcode set.
        self.is_in_message = self.head[0] & 0x08 == 0;
        let short_length = self.head[1] & 0x7F;
        let length_bytes = match short_length {
            126 => 2,
            127 => 8,
            _ => 0,
        };
        let mask_bytes = if self.head[1] & 0x80 == 0 { 0 } else { 4 };
        if self.head_bytes == 2 + length_bytes + mask_bytes {
            let long_length = self.head[2..2 + length_bytes]
                .iter()
                .fold(0, |length, &byte| length << 8 | u64::from(byte));
            self.payload_left = if length_bytes == 0 { short_length.into() } else { long_length };
            self.head_bytes = 0;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn messages_are_told_from_pings_wherever_the_stream_is_cut() {
        let ping = [&[0x89, 0x83, 1, 1, 1, 1][..], &[0x81; 3]].concat();
        let pong = vec![0x8A, 0x80, 1, 1, 1, 1];
        let short = [&[0x81, 0x82, 9, 9, 9, 9][..], &[0x89; 2]].concat();
        let medium = [&[0x02, 0xFE, 1, 0, 9, 9, 9, 9][..], &[0x89; 256]].concat();
        let long =
            [&[0x80, 0xFF, 0, 0, 0, 0, 0, 1, 0, 0, 9, 9, 9, 9][..], &[0x89; 65_536]].concat();
        for size in [1, 3, 100_000] {
            let mut watch = FrameWatch::default();
            for frame in [&ping, &short, &pong, &medium, &ping, &long, &pong] {
                let is_message = frame != &ping && frame != &pong;
                assert!(frame.chunks(size).all(|part| watch.sees_message(part) == is_message));
            }
        }
    }
}
