//! Ed25519 keys and signatures, and the files that keys are kept in.
//!
//! ```
//! use plugindex_signing::SecretKey;
//!
//! let key = SecretKey::generate()?;
//! let signature = key.sign(b"message");
//! assert!(key.public_key().verifies(b"message", &signature));
//! assert!(!key.public_key().verifies(b"massage", &signature));
//! # Ok::<(), plugindex_signing::Error>(())
//! ```

mod encoding;
mod error;
mod file;
mod public;
mod secret;

pub use error::Error;
pub use public::{PublicKey, Signature};
pub use secret::{KeyFormat, SecretKey};
