//! Finds the schemas of framed messages in a Schema Registry, without ever blocking for long.

mod client;

use std::collections::BTreeMap;
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use tracing::{info, warn};

use crate::decode::{ConfluentFrame, RawBatch, Schema, SchemaCatalog, SchemaId};
use crate::model::RecordError;
use client::{RegistryClient, RegistryError};

pub use client::RegistryAccess;

/// How many answers are kept, whether schemas or refusals.
const MAX_CACHED: usize = 1000;
/// An id that was missing is asked for again after this, as a replica may have been behind.
const MISSING_FOR: Duration = Duration::from_secs(10);
/// How long one call waits for an answer.
const WAIT: Duration = Duration::from_millis(10);
const RETRY_EVERY: Duration = Duration::from_millis(500);
/// After this many unknown ids in a row, keys that start like frames are taken for plain binary.
const MAX_KEY_MISSES: u32 = 16;

/// A registry's answers so far, and the one request under way.
pub struct Registry {
    url: String,
    client: Arc<RegistryClient>,
    reads_keys: bool,
    key_misses: u32,
    cache: BTreeMap<SchemaId, CachedSchema>,
    /// What is known so far for the batch at hand, safe from the cache's evictions.
    gathered: SchemaCatalog,
    request: Option<(SchemaId, Receiver<Result<Schema, RegistryError>>)>,
    outage: RegistryOutage,
}

struct CachedSchema {
    schema: Result<Arc<Schema>, RecordError>,
    at: Instant,
}

/// Since when and why the registry has not answered, if so. It can be read from any thread.
#[derive(Clone, Default)]
pub struct RegistryOutage(Arc<Mutex<Option<(Instant, String)>>>);

impl RegistryOutage {
    /// How long it has lasted, and its description.
    pub fn current(&self) -> Option<(Duration, String)> {
        self.edit(|state| state.as_ref().map(|(since, why)| (since.elapsed(), why.clone())))
    }

    fn edit<T>(&self, edit: impl FnOnce(&mut Option<(Instant, String)>) -> T) -> T {
        edit(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

impl Registry {
    /// Connects only once a schema is needed. Those of message keys are needed if `reads_keys`.
    pub fn new(access: &RegistryAccess, reads_keys: bool) -> Self {
        Self {
            url: access.url.clone(),
            client: Arc::new(RegistryClient::new(access.clone())),
            reads_keys,
            key_misses: 0,
            cache: BTreeMap::new(),
            gathered: SchemaCatalog::new(),
            request: None,
            outage: RegistryOutage::default(),
        }
    }

    pub fn outage(&self) -> &RegistryOutage {
        &self.outage
    }

    /// The schemas that `batch` needs, or `None` if some are still to come: ask again.
    pub fn resolve(&mut self, batch: &dyn RawBatch) -> Result<Option<SchemaCatalog>> {
        let id_of = |message: Option<&[u8]>| Some(ConfluentFrame::of(message?)?.id);
        for record in (0..batch.count()).map(|index| batch.record(index)) {
            if let Some(id) = id_of(record.payload)
                && !self.gather(id)?
            {
                return Ok(None);
            }
            if let Some(id) = id_of(record.key).filter(|_| self.reads_keys)
                && !self.gather_for_key(id)?
            {
                return Ok(None);
            }
        }
        let catalog = std::mem::take(&mut self.gathered);
        self.stop_waiting();
        Ok(Some(catalog))
    }

    /// Drops what was under way for a batch, since a rebalance may take it away in an outage.
    pub fn stop_waiting(&mut self) {
        self.gathered.clear();
        if self.request.take().is_some() {
            self.outage.edit(Option::take);
        }
    }

    /// Keys such as 64-bit numbers start like frames, and must not cost a request each.
    fn gather_for_key(&mut self, id: SchemaId) -> Result<bool> {
        let is_hopeless =
            || self.key_misses >= MAX_KEY_MISSES && !matches!(self.cached(id), Some(Ok(_)));
        if self.gathered.contains_key(&id) || is_hopeless() {
            return Ok(true);
        }
        let is_gathered = self.gather(id)?;
        match self.gathered.get(&id) {
            Some(Ok(_)) => self.key_misses = 0,
            Some(Err(_)) => self.key_misses += 1,
            None => {}
        }
        Ok(is_gathered)
    }

    /// Works towards having `id` in `gathered`, and says whether it is there.
    fn gather(&mut self, id: SchemaId) -> Result<bool> {
        if self.gathered.contains_key(&id) {
            return Ok(true);
        }
        if self.cached(id).is_none() {
            self.await_answer(id)?;
        }
        let Some(schema) = self.cached(id) else { return Ok(false) };
        self.gathered.insert(id, schema);
        Ok(true)
    }

    fn cached(&self, id: SchemaId) -> Option<Result<Arc<Schema>, RecordError>> {
        let CachedSchema { schema, at } = self.cache.get(&id)?;
        (schema.is_ok() || at.elapsed() < MISSING_FOR).then(|| schema.clone())
    }

    /// Asks for `wanted` unless a request is under way, and waits a moment for the answer.
    fn await_answer(&mut self, wanted: SchemaId) -> Result<()> {
        let (id, answers) = match self.request.take() {
            Some(request) => request,
            None => (wanted, self.ask(wanted)?),
        };
        let url = &self.url;
        let schema = match answers.recv_timeout(WAIT) {
            Ok(Ok(schema)) => Ok(Arc::new(schema)),
            Ok(Err(RegistryError::Unusable(why))) => Err(RecordError::undecodable(format!(
                "its schema id {id} cannot be used: {why}; check that {url} is its producer's registry"
            ))),
            Ok(Err(RegistryError::Refusal(why))) => {
                bail!("cannot use the schema registry {url}: {why}")
            }
            Ok(Err(RegistryError::Outage(why))) => {
                self.note_outage(&why);
                self.request = Some((id, answers));
                return Ok(());
            }
            Err(RecvTimeoutError::Timeout) => {
                self.request = Some((id, answers));
                return Ok(());
            }
            Err(RecvTimeoutError::Disconnected) => bail!("cannot read schema id {id} of {url}"),
        };
        if self.outage.edit(Option::take).is_some() {
            info!("the schema registry {url} answers again");
        }
        self.remember(id, schema);
        Ok(())
    }

    /// Starts a thread that asks until the outcome is anything but an outage, or nobody listens.
    fn ask(&self, id: SchemaId) -> Result<Receiver<Result<Schema, RegistryError>>> {
        let ((sender, answers), client) = (sync_channel(1), Arc::clone(&self.client));
        std::thread::Builder::new().name("registry".into()).spawn(move || {
            loop {
                let answer = client.schema(id);
                let is_final = !matches!(answer, Err(RegistryError::Outage(_)));
                if sender.send(answer).is_err() || is_final {
                    return;
                }
                std::thread::sleep(RETRY_EVERY);
            }
        })?;
        Ok(answers)
    }

    fn note_outage(&self, why: &str) {
        let trouble = format!("the schema registry {} does not answer: {why}", self.url);
        if self.outage.current().is_none() {
            warn!("{trouble}; retrying");
            self.outage.edit(|state| *state = Some((Instant::now(), trouble)));
        }
    }

    /// When the cache is full the oldest refusal goes, so that garbage cannot push out schemas.
    fn remember(&mut self, id: SchemaId, schema: Result<Arc<Schema>, RecordError>) {
        if self.cache.len() >= MAX_CACHED {
            let least_use =
                self.cache.iter().min_by_key(|(_, kept)| (kept.schema.is_ok(), kept.at));
            if let Some((&evicted, _)) = least_use {
                self.cache.remove(&evicted);
            }
        }
        self.cache.insert(id, CachedSchema { schema, at: Instant::now() });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unknown_ids_neither_pile_up_nor_push_out_schemas() {
        let access =
            RegistryAccess { url: String::new(), credentials: None, authorities: Vec::new() };
        let mut registry = Registry::new(&access, false);
        registry.remember(0, Ok(Arc::new(Schema::Json)));
        for id in 1..2 * MAX_CACHED as SchemaId {
            registry.remember(id, Err(RecordError::undecodable("missing")));
        }
        assert_eq!(registry.cache.len(), MAX_CACHED);
        assert!(matches!(registry.cached(0), Some(Ok(_))));
    }
}
