//! `topsets explore`, which reads its input as `top` does and then answers questions about it.

use std::net::Ipv4Addr;

use anyhow::Result;
use clap::Args;

use super::top::BoundedRun;
use crate::cli::args::{MethodArgs, OwnHistory};

const EXAMPLES: &str = "\
The page and /api/query are served at a free port of 127.0.0.1, unless --listen is given.

Examples:
  topsets explore orders.csv --group-by order_id --items product
  topsets explore kafka://localhost:9092/clicks --from 1h --group-by session --items page --listen 9464
  curl 'localhost:9464/api/query?given=/checkout&size=1'
  topsets explore history/ --listen 9464
  curl 'localhost:9464/api/query?during=2024-05-02&against=2024-05-01'";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct ExploreCommand {
    #[command(flatten)]
    pub input: BoundedRun,
}

impl ExploreCommand {
    pub fn run(mut self) -> Result<()> {
        self.input.outputs.listen.get_or_insert((Ipv4Addr::LOCALHOST, 0).into());
        self.input
            .rank(false, &MethodArgs::default(), OwnHistory::Everything)?
            .serve_until_stopped();
        Ok(())
    }
}
