//! Everything that changes a registry.
//!
//! Most files add methods to [`Publisher`]. Each calls only those in the rows above its own.
//!
//! | Files | Job |
//! |---|---|
//! | `publisher`, `retry`, `urls` | Settings, and shared helpers |
//! | `archives`, `integrity` | Uploading archives, and checking those that are listed |
//! | `memory`, `change` | What has been seen before, and what is to be written |
//! | `state` | Reading the store |
//! | `signing` | Writing signatures and the store's record |
//! | `transaction` | Writing a change in a safe order |
//! | `publish`, `yank`, `mirror`, `sign` | The operations |

mod archives;
mod change;
mod integrity;
mod memory;
mod mirror;
mod publish;
mod publisher;
mod retry;
mod sign;
mod signing;
mod state;
mod transaction;
mod urls;
mod yank;

pub use self::mirror::Mirrored;
pub use self::publish::{Published, Release};
pub use self::publisher::Publisher;
pub use self::yank::Yanked;
