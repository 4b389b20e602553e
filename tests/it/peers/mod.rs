//! Tests against real servers.

mod apache;
mod monitoring;
mod noida;
mod partition_growth;
mod replaced;
mod transactions;
