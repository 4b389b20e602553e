//! Converts between the live types and the frozen structs of the newest version.
//!
//! Every conversion lists all fields or variants, so a change to a live type fails to compile here
//! instead of silently changing what is stored. Baskets are moved, never copied.

use std::collections::BTreeMap;

use super::contents::{
    BytePosition, Checkpoint, CommitMetadata, MessageFingerprint, PartitionPosition,
    PublishedState, SampleMessage, SourcePosition,
};
use super::settings::StoredSettings;
use super::v1::*;
use super::v2::*;
use super::v3::*;
use crate::model::{LateTotals, PartId, RecordOutcome, RecordTotals};
use crate::pipeline::{
    MergeState, OffsetRun, PartitionUpdate, PipelineState, ReporterState, SampleUpdate,
    SamplerState,
};
use crate::rank::{
    AlertedCause, EarlierLevel, Episode, EpisodeLog, Episodes, IncidentLog, IncidentStage,
    Membership, Subject, TopKMembership, TrackedIncident,
};
use crate::sample::{BasketList, StoredSample};
use crate::stats::{CountPair, Direction, Measurement};
use crate::visit::Visit;
use crate::window::{
    BaselineState, ClosedWindows, EventTimeProgress, JumpGuard, PacingState, PanesState, PartState,
    PartitionPacing, Probation, RecentTimes, StreamTime, TimelineState,
};

/// A live type that has a frozen counterpart.
pub trait Storable {
    type Frozen;

    fn freeze(self) -> Self::Frozen;

    fn thaw(frozen: Self::Frozen) -> Self;
}

/// Implements [`Storable`] with an expression for each direction.
macro_rules! convert {
    ($live:ty => $frozen:ty, |$from_live:pat_param| $freeze:expr, |$from_frozen:pat_param| $thaw:expr) => {
        impl Storable for $live {
            type Frozen = $frozen;

            fn freeze(self) -> $frozen {
                let $from_live = self;
                $freeze
            }

            fn thaw($from_frozen: $frozen) -> Self {
                $thaw
            }
        }
    };
}

/// Builds a struct from the variables that are named like its fields, each frozen or thawed.
macro_rules! fields {
    ($way:ident, $name:ident { $($field:ident),+ }) => { $name { $($field: Storable::$way($field)),+ } };
}

/// Converts a struct field by field.
macro_rules! convert_struct {
    ($live:ident <=> $frozen:ident { $($field:ident),+ }) => {
        convert!(
            $live => $frozen,
            |Self { $($field),+ }| fields!(freeze, $frozen { $($field),+ }),
            |$frozen { $($field),+ }| fields!(thaw, $live { $($field),+ })
        );
    };
}

/// Converts an enum variant by variant. A variant may have one field, which is stored as it is.
macro_rules! convert_enum {
    ($live:ident <=> $frozen:ident { $($variant:ident $(($field:ident))?),+ }) => {
        convert!(
            $live => $frozen,
            |live| match live { $(Self::$variant$(($field))? => $frozen::$variant$(($field))?),+ },
            |frozen| match frozen { $($frozen::$variant$(($field))? => Self::$variant$(($field))?),+ }
        );
    };
}

/// Stores these types as they are.
macro_rules! unchanged {
    ($($plain:ty),+) => { $(convert!($plain => $plain, |live| live, |frozen| frozen);)+ };
}

unchanged!(bool, i32, i64, u32, u64, String, [i64; 32]);

convert_struct!(Checkpoint <=> CheckpointV3 { stored_settings, position, pipeline, outbox, published });

convert_struct!(BytePosition <=> BytePositionV1 { first, next, head_length, head_hash });
convert_struct!(PartitionPosition <=> PartitionPositionV2 { next, last, confirmed });
convert_struct!(MessageFingerprint <=> MessageFingerprintV2 { offset, hash });

convert_struct!(ClosedWindows <=> ClosedWindowsV2 { first_open, first_kept, revised_until });
convert_struct!(RecordTotals <=> TotalsV1 { accepted, skipped, rejected, missed });
convert_struct!(LateTotals <=> LateTotalsV2 { late, left_out });
convert_struct!(TopKMembership <=> TopKMembershipV1 { exceptions, others });
convert_enum!(Membership <=> MembershipV1 { Unknown, Inside, Outside });
convert_struct!(MergeState <=> MergeStateV2 { counted_until, clock, first_fully_seen_window, listed_at });

convert_struct!(BaselineState <=> BaselineV2 { whole_from, parts });
convert_struct!(Episodes <=> EpisodesV2 { rises, falls });
convert_struct!(EpisodeLog <=> EpisodeLogV2 { episodes, causes, levels });
convert_struct!(Episode <=> EpisodeV2 { cause, has_alerted, last_listed, place, counts, sizes });
convert_struct!(CountPair <=> CountPairV2 { window, baseline });
convert_struct!(AlertedCause <=> CauseV2 { name, last_seen });
convert_struct!(EarlierLevel <=> LevelV2 { count, sample_size, last_seen });

convert_struct!(IncidentLog <=> IncidentLogV3 { incidents, reached });
convert_struct!(TrackedIncident <=> IncidentV3 {
    direction, name, causes, subjects, location, carriers, against, stage, opened, alerted_in, times_worse,
    peak, calm
});
convert_struct!(Subject <=> SubjectV3 { items, is_member, now, normal, alerted, alerted_normal });
convert_enum!(Direction <=> DirectionV3 { Rose, Fell });
convert_enum!(IncidentStage <=> StageV3 { Open, Recovered(window), Accepted(window) });
convert_struct!(Measurement <=> MeasurementV3 { count, size, exposure });
convert_struct!(PacingState <=> PacingV3 { partitions, stream, last_event_at, time_by_clock });
convert_struct!(PartitionPacing <=> PartitionPacingV3 {
    assumed, silent_for, caught_up_at, has_new_events, lagged_at
});
convert_struct!(JumpGuard <=> JumpGuardV3 { accepted, first, last_median, usual_step, probation });
convert_struct!(Probation <=> ProbationV3 { limit, level, began, length, low });
convert_struct!(StreamTime <=> StreamTimeV3 {
    offsets, first_arrival, last_event, skipped, backlog, backlog_seen_at, workers_estimate, current, past
});
convert_struct!(RecentTimes <=> RecentTimesV3 { times, written, written_before, events });
convert_struct!(SampleMessage <=> SampleMessageV2 { worker, stored_settings, update, positions });
convert_struct!(SampleUpdate <=> UpdateV2 {
    sent_at, topics, admissions, partitions, earliest_times, stream_time
});
convert_struct!(PartitionUpdate <=> PartitionUpdateV2 { runs, event_time, caught_up });
convert_struct!(OffsetRun <=> OffsetRunV2 { first, records, part, outcome });
convert_enum!(RecordOutcome <=> OutcomeV1 { Accepted, Skipped, Rejected, Missed });

convert!(StoredSettings => SettingsV1, |live| live.0, |frozen| Self(frozen));

convert!(
    PublishedState => (PublishedV2, Vec<String>),
    |Self { report, alerts, last_record_at, trends }| (PublishedV2 { report, alerts, last_record_at }, trends),
    |(PublishedV2 { report, alerts, last_record_at }, trends)| Self { report, alerts, last_record_at, trends }
);

convert!(
    BasketList => BasketsV1,
    |Self { entries, packed }| BasketsV1 { entries, packed },
    |BasketsV1 { entries, packed }| Self { entries, packed }
);

convert!(
    PipelineState => (PipelineV2, PipelineV3),
    |Self { sampler, reporter: ReporterState { membership, episodes, locations, incidents }, visits }| {
        let SamplerState { timeline, panes, merge, baseline } = sampler;
        let TimelineState { position, closed, event_times, pacing } = timeline;
        let PanesState { parts, late_arrivals, unplaced } = panes;
        let rest = fields!(freeze, PipelineV2 {
            position, closed, unplaced, parts, late_arrivals, event_times, membership, merge, baseline, episodes
        });
        (rest, fields!(freeze, PipelineV3 { incidents, locations, pacing, visits }))
    },
    |(PipelineV2 {
        position, closed, unplaced, parts, late_arrivals, event_times, membership, merge, baseline, episodes
    }, PipelineV3 { incidents, locations, pacing, visits })| {
        let timeline = fields!(thaw, TimelineState { position, closed, event_times, pacing });
        let panes = fields!(thaw, PanesState { parts, late_arrivals, unplaced });
        let (merge, baseline) = Storable::thaw((merge, baseline));
        let reporter = fields!(thaw, ReporterState { membership, episodes, locations, incidents });
        Self { sampler: SamplerState { timeline, panes, merge, baseline }, reporter, visits: Storable::thaw(visits) }
    }
);

convert!(
    Visit => VisitV3,
    |Self { key, first, last, number }| VisitV3 { key, first, last, number },
    |VisitV3 { key, first, last, number }| Self { key, first, last, number }
);

convert!(
    PartState => PartV2,
    |Self { sample: StoredSample { threshold, totals, baskets }, earliest_time }| {
        PartV2 { totals: totals.freeze(), threshold, entries: baskets.freeze(), earliest_time }
    },
    |PartV2 { totals, threshold, entries, earliest_time }| {
        let (totals, baskets) = Storable::thaw((totals, entries));
        Self { sample: StoredSample { threshold, totals, baskets }, earliest_time }
    }
);

// Version 2 stores a baseline's samples without their totals, which no comparison reads.
convert!(
    StoredSample => (u64, BasketsV1),
    |Self { threshold, totals: _, baskets }| (threshold, baskets.freeze()),
    |(threshold, baskets)| {
        Self { threshold, totals: RecordTotals::default(), baskets: Storable::thaw(baskets) }
    }
);

convert!(
    PartId => PartIdV2,
    |live| PartIdV2 { missed: live.is_late().then_some(live.missed), pane: live.pane },
    |PartIdV2 { missed, pane }| Self { missed: missed.unwrap_or(Self::ON_TIME), pane }
);

convert!(
    SourcePosition => PositionV2,
    |live| match live {
        Self::Bytes(position) => PositionV2::Bytes(position.freeze()),
        Self::Offsets(offsets) => PositionV2::Offsets(offsets.freeze()),
    },
    |frozen| match frozen {
        PositionV2::Bytes(position) => Self::Bytes(Storable::thaw(position)),
        PositionV2::Offsets(offsets) => Self::Offsets(Storable::thaw(offsets)),
    }
);

convert!(
    EventTimeProgress => ProgressV2,
    |Self { progress, latest, recent: RecentTimes { times, written, written_before, events }, jumps: _ }| {
        let ages = times.map(|time| latest.wrapping_sub(time));
        ProgressV2 { progress, latest, ages, written, written_before, events }
    },
    |ProgressV2 { progress, latest, ages, written, written_before, events }| {
        let times = ages.map(|age| latest.wrapping_sub(age));
        let recent = RecentTimes { times, written, written_before, events };
        Self { progress, latest, recent, jumps: JumpGuard::default() }
    }
);

convert!(
    CommitMetadata => CommitMetadataV3,
    |Self { event_time, last, confirmed }| {
        let (last, confirmed) = (last.freeze(), confirmed.freeze());
        let jumps = event_time.map(|it| it.jumps.freeze());
        CommitMetadataV3 { event_time: event_time.freeze(), last, confirmed, jumps }
    },
    |CommitMetadataV3 { event_time, last, confirmed, jumps }| {
        let jumps = jumps.map(JumpGuard::thaw).unwrap_or_default();
        let event_time = event_time.map(|it| EventTimeProgress { jumps, ..Storable::thaw(it) });
        Self { event_time, last: Storable::thaw(last), confirmed: Storable::thaw(confirmed) }
    }
);

impl<A: Storable, B: Storable> Storable for (A, B) {
    type Frozen = (A::Frozen, B::Frozen);

    fn freeze(self) -> Self::Frozen {
        (self.0.freeze(), self.1.freeze())
    }

    fn thaw(frozen: Self::Frozen) -> Self {
        (A::thaw(frozen.0), B::thaw(frozen.1))
    }
}

impl<T: Storable> Storable for Option<T> {
    type Frozen = Option<T::Frozen>;

    fn freeze(self) -> Self::Frozen {
        self.map(T::freeze)
    }

    fn thaw(frozen: Self::Frozen) -> Self {
        frozen.map(T::thaw)
    }
}

impl<T: Storable> Storable for Vec<T> {
    type Frozen = Vec<T::Frozen>;

    fn freeze(self) -> Self::Frozen {
        self.into_iter().map(T::freeze).collect()
    }

    fn thaw(frozen: Self::Frozen) -> Self {
        frozen.into_iter().map(T::thaw).collect()
    }
}

impl<K: Storable<Frozen: Ord> + Ord, T: Storable> Storable for BTreeMap<K, T> {
    type Frozen = BTreeMap<K::Frozen, T::Frozen>;

    fn freeze(self) -> Self::Frozen {
        self.into_iter().map(Storable::freeze).collect()
    }

    fn thaw(frozen: Self::Frozen) -> Self {
        frozen.into_iter().map(Storable::thaw).collect()
    }
}
