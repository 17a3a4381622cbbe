//! Bodies that are ready to send, and the HTTP rules for sending them. They know no route and no source.

mod body;
mod index_body;
mod resource;

pub(crate) use self::body::Content;
pub(crate) use self::index_body::IndexBody;
pub(crate) use self::resource::{IMMUTABLE, JSON, Prepared, REVALIDATE, Resource};
