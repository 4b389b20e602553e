//! Tests that drive the `topsets` binary as a user does.
//!
//! Those marked `#[ignore]` need the public data or a real peer; `.ci/run` provides both.

mod alert_filters;
mod alerts;
mod cases;
mod changes;
mod cleaning;
mod compatibility;
mod confidence;
mod config;
mod data;
mod diff;
mod dimensions;
mod event_time;
mod exports;
mod faults;
mod files;
mod formats;
mod history;
mod incidents;
mod kafka;
mod late;
mod library;
mod logs;
mod nested;
mod nulls;
mod paper;
mod peek;
mod peers;
mod questions;
mod restarts;
mod scale_out;
mod schemas;
mod seasons;
mod state;
mod support;
mod tables;
mod top;
mod views;
mod visits;
mod watch;
mod zones;
