//! Tests against real servers.

mod apache;
mod monitoring;
mod noida;
mod replaced;
mod transactions;
