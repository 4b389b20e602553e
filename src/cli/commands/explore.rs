//! `topsets explore`, which reads its input as `top` does and then answers questions about it.

use std::net::Ipv4Addr;

use anyhow::Result;
use clap::Args;

use super::top::BoundedRun;
use crate::cli::args::MethodArgs;

const EXAMPLES: &str = "\
The page and /api/query are served at a free port of 127.0.0.1, unless --listen is given.

Examples:
  topsets explore orders.csv --group-by order_id --items product
  topsets explore kafka://localhost:9092/clicks --from 1h --group-by session --items page --listen 9464
  curl 'localhost:9464/api/query?given=/checkout&size=1'";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct ExploreCommand {
    #[command(flatten)]
    input: BoundedRun,
}

impl ExploreCommand {
    pub fn run(mut self) -> Result<()> {
        self.input.outputs.listen.get_or_insert((Ipv4Addr::LOCALHOST, 0).into());
        self.input.rank(false, &MethodArgs::default())?.serve_until_stopped();
        Ok(())
    }
}
