//! Real sessions on loopback, on a current-thread runtime.

mod connections;
mod security;
mod support;
