//! The settings that decide which transactions are sampled.

use super::defaults;
use super::given::GivenItems;
use super::windowing::Windowing;
use crate::util::Millis;

/// The largest cap that is allowed. It keeps counts and indices well within 32 bits.
pub const MAX_CAP: u64 = 1_000_000_000;

/// What shapes a sample. Samples can be combined only if they were taken with the same values, and
/// any query can then be put to them.
#[derive(Clone, Debug)]
pub struct Sampling {
    /// [`Settings`](super::Settings) keeps this at the size that its query's guarantee needs.
    pub(super) cap: usize,
    pub seed: u64,
    /// The most distinct items in a transaction.
    pub max_items: usize,
    /// Whether the records of one key are grouped into one transaction.
    pub grouped: bool,
    /// The longest silence within a visit, if the records of a key are divided into visits.
    pub session_gap: Option<Millis>,
    /// The share of all keys that the source gives, if it reads only some partitions.
    pub partition_share: Option<f64>,
    /// The items that a transaction must hold to be counted, if there are any.
    pub given: Option<GivenItems>,
    /// The fields whose values are kept with each transaction, sorted bytewise.
    pub dimensions: Vec<String>,
    /// How the stream is divided into windows.
    pub windowing: Windowing,
}

impl Sampling {
    /// The defaults, for a sample of at most `cap` transactions.
    pub(super) fn new(cap: usize) -> Self {
        Self {
            cap,
            seed: defaults::SEED,
            max_items: defaults::MAX_ITEMS,
            grouped: false,
            session_gap: None,
            partition_share: None,
            given: None,
            dimensions: Vec::new(),
            windowing: Windowing::UNBOUNDED,
        }
    }

    /// The cap `N`, which is the most transactions that are counted in a window.
    #[inline]
    pub fn cap(&self) -> usize {
        self.cap
    }

    /// The same for samples of at most `cap` transactions.
    pub fn thinned_to(&self, cap: usize) -> Self {
        Self { cap: cap.min(self.cap), ..self.clone() }
    }

    /// The most keys that a sample may hold. Under `--group-by` this is more than the cap, so that
    /// spare keys can replace those that are dropped for having too many items.
    pub fn most_keys(&self) -> usize {
        self.cap.saturating_add(if self.grouped { self.cap / 16 + 16 } else { 0 })
    }

    /// Whether a sample with this many counted transactions and dropped keys can grow no further.
    pub fn is_full(&self, counted: usize, dropped: usize) -> bool {
        counted >= self.cap || counted + dropped >= self.most_keys()
    }

    /// The most distinct items in one record. Under `--group-by` the reservoir applies the limit
    /// instead, because it drops the whole key.
    pub fn max_items_per_record(&self) -> Option<usize> {
        (!self.grouped).then_some(self.max_items)
    }

    pub fn given_items(&self) -> &[String] {
        self.given.as_ref().map_or(&[], |given| &given.items)
    }
}
