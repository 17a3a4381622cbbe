//! Everything that changes a registry.

mod archives;
mod memory;
mod mirror;
mod publish;
mod publisher;
mod signing;
mod transaction;
mod yank;

pub use self::mirror::Mirrored;
pub use self::publish::{Published, Release};
pub use self::publisher::Publisher;
pub use self::yank::Yanked;
