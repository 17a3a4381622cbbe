//! A plugin's source folder, through the public interface.
#![allow(clippy::unwrap_used)]

mod description;
mod differential;
mod existing_code;
mod folders;
mod python;
mod scaffolds;
