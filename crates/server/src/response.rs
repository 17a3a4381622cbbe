//! Bodies that are ready to send, and the HTTP rules for sending them. Nothing here knows of routes or sources.

mod body;
mod index_body;
mod resource;

pub(crate) use self::body::Content;
pub(crate) use self::index_body::IndexBody;
pub(crate) use self::resource::{Encoding, IMMUTABLE, JSON, PreparedBody, REVALIDATE, Resource};
