use std::time::Instant;

use anyhow::Result;

use super::{Courier, Edge, TICK};
use crate::pipeline::{Ending, Mode, Pipeline, SystemClock};
use crate::sink::Progress;
use crate::source::{Event, Gap, Source};

/// Ranks `source` until it ends or a stop is requested, and waits until all is delivered.
pub fn rank(
    source: &mut dyn Source,
    pipeline: Pipeline,
    mut courier: Courier,
    edge: &Edge,
) -> Result<()> {
    edge.board.follow(source.vitals());
    edge.board.edit().cap = pipeline.settings().guarantee.cap();
    let ranked = read_all(source, pipeline, &mut courier, edge);
    // Reports made before a failure are still good.
    let delivered = courier.finish();
    ranked.and(delivered)
}

fn read_all(
    source: &mut dyn Source,
    mut pipeline: Pipeline,
    courier: &mut Courier,
    edge: &Edge,
) -> Result<()> {
    let clock = &SystemClock;
    let progress = match pipeline.settings().mode {
        Mode::Top { .. } => Progress::start(edge.board.clone())?,
        Mode::Watch { .. } => None,
    };
    let mut next_tick = Instant::now();
    let ending = loop {
        if Instant::now() >= next_tick {
            pipeline.tick(&source.standings(), clock, courier)?;
            edge.board.note_reading(pipeline.quality());
            courier.tick()?;
            next_tick = Instant::now() + TICK;
        }
        courier.save_if_due(&pipeline, source)?;
        if edge.stop.is_requested() || pipeline.is_satisfied() {
            break Ending::Interrupted;
        }
        match source.poll(&pipeline.running_ahead())? {
            Event::Records(batch, decoder) => pipeline.ingest(batch, decoder, clock, courier)?,
            Event::Updates(updates) => {
                updates.iter().try_for_each(|update| pipeline.absorb(update, clock, courier))?
            }
            Event::Gap(Gap { partition, first, records }) => {
                pipeline.miss(partition, first, records);
                edge.board.edit().missed += records;
            }
            Event::Quiet => {}
            Event::End => break Ending::Input,
        }
    };
    drop(progress);
    edge.board.note_reading(pipeline.quality());
    courier.stop_saving(&pipeline, source)?;
    pipeline.finish(ending, clock, courier)
}
