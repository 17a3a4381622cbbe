//! What every plugindex crate shares.
//!
//! Every error in plugindex implements [`Diagnose`], which gives its stable code, its cause, what
//! to do about it, and where in which file it arose. [`Limits`] bounds the size of input.
//!
//! ```
//! use plugindex_base::{Diagnose, text};
//!
//! let error = text::decode(b"caf\xe9").unwrap_err();
//! assert_eq!(error.diagnose().code, "text::unknown_encoding");
//! ```

mod diagnostic;
mod limits;
mod location;
mod redaction;
pub mod text;

pub use diagnostic::{Diagnose, Diagnostic};
pub use limits::{Limit, LimitExceeded, Limits};
pub use location::{Location, Locator};
