//! Merges, saves and loads a [`TopSets`]. What is saved is a checkpoint, as in `--state`.

use std::fmt::Display;

use super::error::ErrorKind::{DamagedSample, IncompatibleSample, NewerFormat, WrongCall};
use super::error::{Error, ErrorKind};
use super::top_sets::{StoppedClock, TopSets};
use crate::model::{Batch, MemoryBatch, Report};
use crate::pipeline::{Pipeline, PipelineState};
use crate::stored::{
    Checkpoint, FormatError, PartitionPosition, Positions, PublishedState, SourcePosition,
    StoredSettings,
};

impl TopSets {
    /// Adds the baskets that were pushed into `other`, as if they had been pushed here.
    ///
    /// Both must have the same settings apart from `k`, and no windows. Unless they are keyed, each
    /// needs a [`shard`](super::Builder::shard) of its own.
    ///
    /// ```
    /// # use topsets_core as topsets;
    /// let count = |shard| {
    ///     let mut top = topsets::TopSets::builder().shard(shard).build()?;
    ///     (0..1000).try_for_each(|_| top.push(["bread", "jam"])).map(|()| top)
    /// };
    /// let other = std::thread::spawn(move || count(1));
    /// let mut top = count(0)?;
    /// top.merge(&other.join().unwrap()?)?;
    /// assert_eq!(top.finish()?.itemsets[0].count, 2000);
    /// # Ok::<(), topsets::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Fails if the two do not fit together. Nothing has changed then.
    pub fn merge(&mut self, other: &Self) -> Result<(), Error> {
        WrongCall.unless(!self.has_windows(), "windows cannot be merged")?;
        self.check_settings(&other.stored_settings(), "the other")?;
        let (mut shards, others) = (self.shards(), other.shards());
        let shared = others.keys().find(|shard| shards.contains_key(shard));
        if let Some(shard) = shared.filter(|_| !self.pipeline.settings().sampling.grouped) {
            return Err(IncompatibleSample.because(format_args!(
                "both hold baskets of shard {shard}; give each a number of its own with \
                 Builder::shard, and merge each once"
            )));
        }
        let mut state = self.pipeline.save();
        state.absorb(other.pipeline.save());
        for (shard, position) in others {
            shards.entry(shard).or_default().next += position.next;
        }
        self.continue_from(state, shards);
        Ok(())
    }

    /// Everything that [`Builder::load`](super::Builder::load) needs to continue from here.
    ///
    /// ```
    /// # use topsets_core as topsets;
    /// let settings = topsets::TopSets::builder().k(1);
    /// let mut top = settings.clone().build()?;
    /// top.push(["bread", "jam"])?;
    /// let saved = top.save();
    ///
    /// let mut top = settings.load(&saved)?;
    /// top.push(["bread", "jam", "tea"])?;
    /// assert_eq!(top.finish()?.itemsets[0].count, 2);
    /// # Ok::<(), topsets::Error>(())
    /// ```
    pub fn save(&self) -> Vec<u8> {
        let checkpoint = Checkpoint {
            stored_settings: self.stored_settings(),
            position: SourcePosition::Offsets(self.shards()),
            pipeline: self.pipeline.save(),
            outbox: self.output.reports.iter().map(Report::to_json).collect(),
            published: PublishedState::default(),
        };
        checkpoint.into_bytes()
    }

    pub(super) fn restore(&mut self, saved: &[u8]) -> Result<(), Error> {
        let cannot_load = |kind: ErrorKind, cause: &dyn Display| {
            kind.because(format_args!("cannot load the saved sample: {cause}"))
        };
        let Checkpoint { stored_settings, position, mut pipeline, outbox, .. } =
            Checkpoint::from_bytes(saved).map_err(|error| match error {
                FormatError::Damaged(_) => cannot_load(DamagedSample, &error),
                FormatError::Newer { .. } => cannot_load(NewerFormat, &error),
            })?;
        self.check_settings(&stored_settings, "the saved one")?;
        let SourcePosition::Offsets(shards) = position else {
            return Err(cannot_load(DamagedSample, &"it has no shards"));
        };
        if !stored_settings.has_same_query(&self.stored_settings()) {
            pipeline.forget_top_k();
        }
        let reports = outbox.iter().map(|json| serde_json::from_str(json));
        self.output.reports =
            reports.collect::<Result<_, _>>().map_err(|it| cannot_load(DamagedSample, &it))?;
        self.continue_from(pipeline, shards);
        Ok(())
    }

    fn continue_from(&mut self, state: PipelineState, mut shards: Positions) {
        let (settings, shard) = (self.pipeline.settings().clone(), self.batch.partition());
        let next = shards.remove(&shard).map_or(0, |position| position.next as u64);
        self.batch = MemoryBatch::new(shard, next, settings.sampling.max_items_per_record());
        (self.pipeline, self.other_shards) = (Pipeline::new(settings, ""), shards);
        self.pipeline.restore(state, &StoppedClock);
    }

    /// How many baskets each shard has had, if it has had any.
    fn shards(&self) -> Positions {
        let own = PartitionPosition::at(self.batch.next_ordinal() as i64);
        let mut shards = self.other_shards.clone();
        shards.extend((own.next > 0).then_some((self.batch.partition(), own)));
        shards
    }

    /// The names and the spelling of the values are part of the stored format.
    fn stored_settings(&self) -> StoredSettings {
        let settings = self.pipeline.settings();
        let (query, windowing) = (settings.query(), settings.sampling.windowing);
        let spans = self.has_windows().then(|| [windowing.length(), windowing.slide()]);
        StoredSettings::default()
            .with("WRITER", ["library"])
            .with("TOP", [query.k])
            .with("SEED", [settings.sampling.seed])
            .with("SIZES", query.candidates.mined_sizes())
            .with("EPSILON", [query.guarantee.epsilon])
            .with("DELTA", [query.guarantee.delta])
            .with("KEYED", settings.sampling.grouped.then_some(true))
            .with("GIVEN", settings.sampling.given_items())
            .with("DIMENSIONS", &settings.sampling.dimensions)
            .with("WINDOW AND SLIDE", spans.into_iter().flatten().map(|span| format!("{span}ms")))
    }

    fn check_settings(&self, other: &StoredSettings, owner: &str) -> Result<(), Error> {
        let difference = self.stored_settings().difference(other, "this sample", owner);
        difference.map_or(Ok(()), |difference| Err(IncompatibleSample.because(difference)))
    }
}
