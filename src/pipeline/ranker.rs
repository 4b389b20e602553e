use std::time::Duration;

use anyhow::Result;

use super::cadence::Cadence;
use super::intake::{Intake, Journal, Reading};
use super::tally::Tally;
use super::update::MergeState;
use super::verdict::Verdict;
use super::{Batch, Clock, Mode, Outlet, Quality, Rejection, Saved, Settings, Standing, Update};
use crate::count::Counter;
use crate::decode::{Decoder, Fault};
use crate::report::{Report, Standings, Status};
use crate::sample::{Axis, Limits, Millis, PartitionId, Totals, WindowId};

/// Why a run is over.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// The input ended, so every open window is complete.
    Input,
    /// A signal came.
    Interrupted,
}

/// Turns records into reports.
#[derive(Debug)]
pub struct Pipeline {
    settings: Settings,
    limits: Limits,
    intake: Intake,
    tally: Tally,
    standings: Standings,
    cadence: Cadence,
    merge: MergeState,
    /// The clock's time at the last tick that evaluated, and the position then.
    last_tick: Option<(Millis, u64)>,
    is_satisfied: bool,
}

impl Pipeline {
    /// A pipeline for the records of `topic`, which is `""` for files and pipes.
    pub fn new(settings: Settings, topic: &str) -> Self {
        Self::with_limits(settings.limits(), settings, topic)
    }

    /// A pipeline for workers' updates. It looks up every priority, so a replay adds nothing.
    ///
    /// If it `joins_midway`, it passes over the windows that earlier updates had a part in.
    pub fn merging(settings: Settings, joins_midway: bool) -> Self {
        let limits = Limits { keyed: true, ..settings.limits() };
        Self { merge: MergeState::new(joins_midway), ..Self::with_limits(limits, settings, "") }
    }

    fn with_limits(limits: Limits, settings: Settings, topic: &str) -> Self {
        Self {
            intake: Intake::new(&settings, limits, topic),
            tally: Tally::new(&settings, limits),
            standings: Standings::default(),
            cadence: Cadence::default(),
            merge: MergeState::default(),
            last_tick: None,
            is_satisfied: false,
            limits,
            settings,
        }
    }

    /// What it computes.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Whether `--once` has had its report.
    pub fn is_satisfied(&self) -> bool {
        self.is_satisfied
    }

    /// What this process has read.
    pub fn quality(&self) -> &Quality {
        &self.intake.quality
    }

    /// The partitions that the source should leave unread for now.
    pub fn running_ahead(&self) -> Vec<PartitionId> {
        self.intake.running_ahead()
    }

    /// Reads a batch, evaluating after every Δn admissions and closing windows as they end.
    pub fn ingest(
        &mut self,
        batch: &dyn Batch,
        decoder: &mut Decoder,
        clock: &dyn Clock,
        outlet: &mut dyn Outlet,
    ) -> Result<()> {
        let now = clock.millis();
        let mut next = 0;
        while next < batch.count() && !self.is_satisfied {
            let (decoder, rejections) = (&mut *decoder, &mut *outlet);
            let mut reading = Reading { batch, decoder, journal: &mut self.tally, rejections, now };
            next = self.intake.read(next, &mut reading)?;
            self.advance(clock, outlet)?;
        }
        Ok(())
    }

    /// Merges what a worker has sampled.
    pub fn absorb(
        &mut self,
        update: &Update,
        clock: &dyn Clock,
        outlet: &mut dyn Outlet,
    ) -> Result<()> {
        update.apply(&mut self.merge, &mut self.intake, &mut self.tally, outlet)?;
        self.advance(clock, outlet)
    }

    /// Counts offsets that retention removed before they were read.
    pub fn miss(&mut self, partition: PartitionId, first: u64, records: u64) {
        self.intake.miss(partition, first, records, &mut self.tally);
    }

    /// Lets time pass: closes windows that silence has ended, and evaluates a slow stream.
    pub fn tick(
        &mut self,
        standings: &[(PartitionId, Standing)],
        clock: &dyn Clock,
        outlet: &mut dyn Outlet,
    ) -> Result<()> {
        let now = clock.millis();
        self.intake.note_standings(standings, now);
        self.intake.check_memory(&self.settings, self.tally.footprint())?;
        self.advance(clock, outlet)?;
        let Mode::Watch { every, .. } = self.settings.mode else { return Ok(()) };
        let position = self.intake.position;
        let is_due = self.last_tick.is_none_or(|(then, seen)| {
            seen != position && !(then..then.saturating_add(every)).contains(&now)
        });
        if let Some(window) =
            self.intake.panes.current_window().filter(|_| is_due && !self.is_satisfied)
        {
            // A change that must wait out `--every` needs another look even if no record follows.
            let is_last_look = self.cadence.has_rested(every, now);
            self.last_tick = Some((now, if is_last_look { position } else { u64::MAX }));
            self.intake.quality.check(self.settings.max_rejected, false)?;
            self.evaluate(window, true, clock.now(), outlet)?;
        }
        Ok(())
    }

    /// Publishes the final reports of the windows still open.
    pub fn finish(
        mut self,
        ending: Ending,
        clock: &dyn Clock,
        outlet: &mut dyn Outlet,
    ) -> Result<()> {
        let (complete, windowing) = (ending == Ending::Input, self.settings.windowing);
        self.intake.quality.check(self.settings.max_rejected, complete)?;
        if windowing.axis() == Axis::Unbounded {
            self.intake.panes.entry(0);
        }
        let newest = self.intake.panes.all().keys().next_back().copied();
        // Windows that would only repeat the tail of an earlier one are left out, except in time,
        // where every window of a finished input is a real one.
        let wants_all = complete && matches!(windowing.axis(), Axis::Time { .. });
        while let Some(window) = self.intake.panes.current_window().filter(|_| !self.is_satisfied) {
            let reported_until =
                windowing.panes_of(self.intake.panes.first_open().saturating_sub(1)).end;
            if !wants_all && newest.is_some_and(|newest| newest < reported_until) {
                break;
            }
            self.close(window, complete, clock.now(), outlet)?;
        }
        Ok(())
    }

    /// The sample so far of a run without windows, counted.
    pub fn sample(&mut self) -> &mut Counter {
        self.tally.cover(&self.intake.panes, self.settings.windowing.panes_of(0));
        &mut self.tally.counter
    }

    /// Everything needed to go on from here in another process.
    pub fn save(&self) -> Saved {
        Saved::of(&self.intake, &self.standings, &self.merge)
    }

    /// Goes on from what a pipeline with the same settings saved.
    pub fn restore(&mut self, saved: Saved, clock: &dyn Clock) {
        let now = saved.merge.clock.unwrap_or_else(|| clock.millis());
        saved.restore(&mut self.intake, self.settings.windowing, self.limits, now);
        (self.standings, self.merge) = (saved.standings, saved.merge);
    }

    /// Closes the windows that have ended, and evaluates if Δn admissions have come.
    fn advance(&mut self, clock: &dyn Clock, outlet: &mut dyn Outlet) -> Result<()> {
        let (windowing, horizon) = (self.settings.windowing, self.intake.horizon());
        while let Some(window) = self.intake.panes.current_window().filter(|_| !self.is_satisfied) {
            if windowing.end_of(window) <= horizon {
                self.intake.quality.check(self.settings.max_rejected, false)?;
                self.close(window, true, clock.now(), outlet)?;
                continue;
            }
            if self.tally.is_full() {
                self.evaluate(window, false, clock.now(), outlet)?;
                self.tally.counter.prepare();
            }
            break;
        }
        Ok(())
    }

    /// Applies the midpoint rule and the cap to the open window, and publishes if that is news.
    fn evaluate(
        &mut self,
        window: WindowId,
        preview: bool,
        due: Duration,
        outlet: &mut dyn Outlet,
    ) -> Result<()> {
        let Mode::Watch { emit, every, .. } = self.settings.mode else { return Ok(()) };
        let now = due.as_millis() as Millis;
        let is_unheard = !preview && !self.cadence.is_open(window, every, now);
        if is_unheard || self.merge.lacks_part_of(window) {
            self.tally.count_pending();
            return Ok(());
        }
        self.count(window, outlet)?;
        let shows_pending =
            preview || self.cadence.may_publish(window, Status::Pending, emit, every, now);
        if !shows_pending && Verdict::is_plainly_pending(&mut self.tally, &self.settings) {
            return Ok(());
        }
        let verdict = Verdict::reach(&mut self.tally, &self.settings, false);
        let may_publish = self.cadence.may_publish(window, verdict.status, emit, every, now);
        if !may_publish && !preview {
            return Ok(());
        }
        let mut report = self.report(verdict, window);
        // A window is judged once, when it ends. Without windows, every settled report is.
        if may_publish && verdict.status.is_settled() && report.window.is_none() {
            self.standings.judge(&mut report, &mut self.tally.counter, &self.settings.guarantee);
        }
        if may_publish && self.cadence.is_news(window, &report, emit) {
            self.intake.quality.check(self.settings.max_rejected, false)?;
            self.cadence.note_published(window, &report, now);
            return self.publish(report, due, outlet);
        }
        if preview {
            outlet.preview(report.sealed());
        }
        Ok(())
    }

    fn close(
        &mut self,
        window: WindowId,
        complete: bool,
        due: Duration,
        outlet: &mut dyn Outlet,
    ) -> Result<()> {
        if !self.merge.lacks_part_of(window) {
            self.publish_final(window, complete, due, outlet)?;
        }
        self.intake.panes.close(window);
        self.tally
            .release_before(&self.intake.panes, self.settings.windowing.panes_of(window + 1).start);
        self.intake.panes.discard_closed();
        self.last_tick = self.last_tick.map(|(then, _)| (then, u64::MAX));
        Ok(())
    }

    fn publish_final(
        &mut self,
        window: WindowId,
        complete: bool,
        due: Duration,
        outlet: &mut dyn Outlet,
    ) -> Result<()> {
        let (settings, windowing) = (&self.settings, self.settings.windowing);
        let is_progressive = settings.mode == Mode::Top { progressive: true };
        if is_progressive {
            let is_enough = |counter: &mut _| Verdict::is_separated(counter, settings);
            let panes = windowing.panes_of(window);
            self.tally.cover_progressively(&self.intake.panes, panes, settings.batch, is_enough);
        } else {
            self.count(window, outlet)?;
        }
        self.intake.check_memory(&self.settings, self.tally.footprint())?;
        let verdict = Verdict::reach(&mut self.tally, &self.settings, complete);
        let mut report = Report { is_final: true, ..self.report(verdict, window) };
        let is_judged = match self.settings.mode {
            _ if report.window.is_some() => complete,
            Mode::Watch { .. } => verdict.status.is_settled(),
            Mode::Top { .. } => false,
        };
        if is_judged {
            self.standings.judge(&mut report, &mut self.tally.counter, &self.settings.guarantee);
        }
        if windowing.slide() < windowing.length() && report.status != Status::Exact {
            // The next window inherits most of this sample, so that it is settled is no news.
            self.cadence.note_published(window + 1, &report, due.as_millis() as Millis);
        }
        self.publish(report, due, outlet)
    }

    /// Brings the tally up to date with a window.
    fn count(&mut self, window: WindowId, outlet: &mut dyn Outlet) -> Result<()> {
        self.tally.cover(&self.intake.panes, self.settings.windowing.panes_of(window));
        match self.tally.take_newly_dropped() {
            0 => Ok(()),
            records => {
                let place = &|| "across the panes of a window".to_owned();
                outlet.reject(Rejection { fault: &Fault::crawler(), records, payload: None, place })
            }
        }
    }

    fn report(&mut self, verdict: Verdict, window: WindowId) -> Report {
        let panes = self.intake.panes.within(self.settings.windowing.panes_of(window));
        let totals = panes.map(|pane| pane.totals).fold(Totals::default(), Totals::plus);
        verdict.report(&mut self.tally, &self.settings, window, totals)
    }

    fn publish(&mut self, report: Report, due: Duration, outlet: &mut dyn Outlet) -> Result<()> {
        let once = matches!(self.settings.mode, Mode::Watch { once: true, .. });
        self.is_satisfied = once && report.status.is_settled();
        outlet.publish(report.sealed(), due)
    }
}
