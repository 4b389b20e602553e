//! Limits the memory that unread HTTP responses can hold.

use std::sync::Arc;

use axum::body::Bytes;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

const BUDGET: usize = 128 << 20;
/// Bodies up to this size are not counted, since the limit on connections already bounds their
/// total.
const SMALL: usize = 64 << 10;

/// Limits the memory held by responses that clients have yet to read.
#[derive(Clone)]
pub struct ResponseBudget(Arc<Semaphore>);

struct BudgetedBody {
    text: Box<str>,
    _share: OwnedSemaphorePermit,
}

impl Default for ResponseBudget {
    fn default() -> Self {
        Self(Arc::new(Semaphore::new(BUDGET)))
    }
}

impl ResponseBudget {
    /// Returns a body that counts against the budget until its last clone is dropped, or `None` if
    /// the budget has no room for it.
    pub fn admit(&self, text: String) -> Option<Bytes> {
        if text.len() <= SMALL {
            return Some(text.into());
        }
        // A body is charged at most half the budget, so that even one larger than the budget can be
        // sent, and can be sent while the previous one is still held.
        let share = text.len().min(BUDGET / 2) as u32;
        let share = Arc::clone(&self.0).try_acquire_many_owned(share).ok()?;
        Some(Bytes::from_owner(BudgetedBody { text: text.into(), _share: share }))
    }
}

impl AsRef<[u8]> for BudgetedBody {
    fn as_ref(&self) -> &[u8] {
        self.text.as_bytes()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_large_body_counts_until_every_client_has_read_it() {
        let budget = ResponseBudget(Arc::new(Semaphore::new(3 * SMALL)));
        let large = || "x".repeat(2 * SMALL);
        let body = budget.admit(large()).unwrap();
        let unread = body.slice(SMALL..);
        drop(body);
        assert!(budget.admit(large()).is_none());
        assert!(budget.admit("x".repeat(SMALL)).is_some());
        drop(unread);
        assert!(budget.admit(large()).is_some());
    }
}
