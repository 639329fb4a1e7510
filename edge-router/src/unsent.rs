//! How much of what was written to a socket the client has not taken yet.

use std::os::fd::{AsRawFd, RawFd};

/// It does not borrow the socket, which is being written meanwhile, and must not be used once that is closed.
#[derive(Clone, Copy)]
pub struct Unsent(RawFd);

impl Unsent {
    pub fn of(socket: &impl AsRawFd) -> Unsent {
        Unsent(socket.as_raw_fd())
    }

    /// 0 if the system does not say.
    pub fn bytes(self) -> u64 {
        fanlight_system::system().unsent_bytes(self.0)
    }
}
