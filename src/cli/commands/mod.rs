pub mod demo;
pub mod generate;
pub mod manual;
pub mod merge;
pub mod plan;
pub mod sample;
pub mod top;
pub mod watch;
