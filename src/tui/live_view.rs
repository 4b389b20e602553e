//! The live view of `watch`, `merge` and the demo.
//!
//! It runs on its own thread and only reads the shared status, so a slow terminal never slows the
//! pipeline.

use std::io;
use std::time::Duration;

use crossterm::event::{self, Event, KeyCode, KeyModifiers};
use ratatui::Terminal;
use ratatui::backend::CrosstermBackend;
use topsets_core::model::RankBy;
use topsets_core::pipeline::Clock;
use tracing::warn;

use super::chosen_ranking::ChosenRanking;
use super::screen::{LOG_LINES, Screen, Scroll};
use super::{console, tty};
use crate::queries::QueryService;
use crate::status::{SharedStatus, ViewModel};
use crate::system_clock::SystemClock;

const REFRESH: Duration = Duration::from_millis(125);

/// The full-screen view. Dropping it restores the terminal and leaves the last report there.
pub struct LiveView(());

impl LiveView {
    /// Opens a view of `status` that calls `quit` when the user presses `q`. Returns `None` if the
    /// terminal cannot show the view.
    pub fn open(
        status: SharedStatus,
        queries: QueryService,
        quit: impl Fn() + Send + 'static,
    ) -> io::Result<Option<Self>> {
        if !tty::is_usable() || console::occupy_with_view().is_err() {
            return Ok(None);
        }
        let view = Self(());
        std::thread::Builder::new().name("view".into()).spawn(move || {
            if let Err(error) = show(&status, ChosenRanking::new(queries), quit) {
                console::release();
                warn!("cannot draw the live view, so reports follow as tables: {error}");
            }
        })?;
        Ok(Some(view))
    }
}

impl Drop for LiveView {
    fn drop(&mut self) {
        // The drawing thread ends once the terminal has been released.
        console::release();
    }
}

fn show(status: &SharedStatus, mut chosen: ChosenRanking, quit: impl Fn()) -> io::Result<()> {
    let mut terminal = Terminal::new(CrosstermBackend::new(tty::FrameWriter::default()))?;
    let is_coloured = std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    let (mut scroll, mut is_quitting) = (Scroll::default(), false);
    while tty::is_entered() {
        let run_status = status.current();
        let mut view_model = ViewModel::at(&run_status, SystemClock.now());
        chosen.apply_to(&mut view_model);
        let screen = Screen {
            view_model: &view_model,
            log: &console::recent_log(LOG_LINES),
            page: run_status.info.address,
            is_coloured,
            is_quitting,
        };
        let area = terminal
            .draw(|frame| frame.render_stateful_widget(screen, frame.area(), &mut scroll))?
            .area;
        if !event::poll(REFRESH)? {
            continue;
        }
        // A resize needs no handling, because the next frame uses the new size.
        let Event::Key(key) = event::read()? else { continue };
        match key.code {
            KeyCode::Char('q' | 'Q') => {
                is_quitting = true;
                quit();
            }
            KeyCode::Char('l') if key.modifiers == KeyModifiers::CONTROL => {
                terminal.resize(area)?
            }
            KeyCode::Char('f') => chosen.choose_order(RankBy::Frequency),
            KeyCode::Char('l') => chosen.choose_order(RankBy::Lift),
            KeyCode::Char('r') => chosen.choose_rules(),
            KeyCode::Down | KeyCode::Char('j') => scroll.by(1),
            KeyCode::Up | KeyCode::Char('k') => scroll.by(-1),
            KeyCode::PageDown | KeyCode::Char(' ') => scroll.by_pages(1),
            KeyCode::PageUp | KeyCode::Char('b') => scroll.by_pages(-1),
            KeyCode::End | KeyCode::Char('G') => scroll.by(isize::MAX),
            KeyCode::Home | KeyCode::Char('g') => scroll.by(isize::MIN),
            _ => {}
        }
    }
    Ok(())
}
