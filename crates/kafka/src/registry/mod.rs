//! Finds the schemas of framed messages in a Schema Registry, without ever blocking for long.
//!
//! Start at [`Registry::resolve`]. It caches the results, and runs `client` on another thread.

mod client;

use std::collections::BTreeMap;
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use topsets_core::model::RecordError;
use topsets_core::util::lock;
use topsets_formats::decode::{
    MessagePart, RawBatch, Schema, SchemaCatalog, SchemaFrame, SchemaId,
};
use tracing::{info, warn};

use client::{RegistryClient, RegistryError, SchemaRequest};

pub use client::RegistryAccess;

/// The most results that are cached, counting both schemas and failed lookups.
const MAX_CACHED: usize = 1000;
/// How long a failed lookup stays cached. It expires, as a new schema may not be replicated yet.
const FAILED_LOOKUP_TTL: Duration = Duration::from_secs(10);
/// How long one call waits for a response.
const RESPONSE_WAIT: Duration = Duration::from_millis(10);
const RETRY_EVERY: Duration = Duration::from_millis(500);
/// After this many unknown ids in a row, keys that start like frames are treated as plain binary.
const MAX_KEY_MISSES: u32 = 16;

/// A cache of a registry's schemas, with at most one request in flight.
pub struct Registry {
    url: String,
    client: Arc<RegistryClient>,
    reads_keys: bool,
    key_misses: u32,
    cache: BTreeMap<SchemaRequest, CachedSchema>,
    /// The schemas found so far for the current batch. They are kept apart from the cache, which
    /// could evict them.
    gathered: SchemaCatalog,
    /// The topic of the current batch.
    topic: String,
    request: Option<(SchemaRequest, Receiver<Result<Schema, RegistryError>>)>,
    outage: RegistryOutage,
}

struct CachedSchema {
    schema: Result<Arc<Schema>, RecordError>,
    at: Instant,
}

/// The start and the cause of the registry's current outage, if any. Any thread can read it.
#[derive(Clone, Default)]
pub struct RegistryOutage(Arc<Mutex<Option<(Instant, String)>>>);

impl RegistryOutage {
    /// The duration and the description of the current outage.
    pub fn current(&self) -> Option<(Duration, String)> {
        lock(&self.0).as_ref().map(|(since, why)| (since.elapsed(), why.clone()))
    }
}

impl Registry {
    /// Does not connect until a schema is needed. If `reads_keys` is set, the schemas of message
    /// keys are fetched too.
    pub fn new(access: &RegistryAccess, reads_keys: bool) -> Self {
        Self {
            url: access.url.clone(),
            client: Arc::new(RegistryClient::new(access.clone())),
            reads_keys,
            key_misses: 0,
            cache: BTreeMap::new(),
            gathered: SchemaCatalog::new(),
            topic: String::new(),
            request: None,
            outage: RegistryOutage::default(),
        }
    }

    pub fn outage(&self) -> &RegistryOutage {
        &self.outage
    }

    /// Returns the schemas that `batch` needs, or `None` if some have not arrived yet. In that
    /// case, call it again with the same batch.
    pub fn resolve(&mut self, batch: &dyn RawBatch) -> Result<Option<SchemaCatalog>> {
        if self.topic != batch.topic() {
            batch.topic().clone_into(&mut self.topic);
            self.gathered.clear();
        }
        for record in (0..batch.count()).map(|index| batch.record(index)) {
            let id_of = |part| Some(SchemaFrame::registered(&record, part)?.id);
            if let Some(id) = id_of(MessagePart::Value)
                && !self.gather(MessagePart::Value, id)?
            {
                return Ok(None);
            }
            if self.reads_keys
                && let Some(id) = id_of(MessagePart::Key)
                && !self.gather_for_key(id)?
            {
                return Ok(None);
            }
        }
        let catalog = std::mem::take(&mut self.gathered);
        self.stop_waiting();
        Ok(Some(catalog))
    }

    /// Abandons the lookups for the current batch. A rebalance during an outage can take away the
    /// batch that was waiting for them.
    pub fn stop_waiting(&mut self) {
        self.gathered.clear();
        if self.request.take().is_some() {
            lock(&self.outage.0).take();
        }
    }

    /// Like `gather`, but stops requesting new ids after [`MAX_KEY_MISSES`] unknown ones in a row.
    /// Binary keys such as 64-bit numbers start like frames, and must not cost a request each.
    fn gather_for_key(&mut self, id: SchemaId) -> Result<bool> {
        let part = MessagePart::Key;
        let is_probably_binary = || {
            self.key_misses >= MAX_KEY_MISSES
                && !matches!(self.cached(&SchemaRequest::new(id, &self.topic, part)), Some(Ok(_)))
        };
        if self.gathered.contains_key(&(part, id)) || is_probably_binary() {
            return Ok(true);
        }
        let is_gathered = self.gather(part, id)?;
        match self.gathered.get(&(part, id)) {
            Some(Ok(_)) => self.key_misses = 0,
            Some(Err(_)) => self.key_misses += 1,
            None => {}
        }
        Ok(is_gathered)
    }

    /// Tries to add the result for `id` to `gathered`, and returns whether it is there.
    fn gather(&mut self, part: MessagePart, id: SchemaId) -> Result<bool> {
        if self.gathered.contains_key(&(part, id)) {
            return Ok(true);
        }
        let request = SchemaRequest::new(id, &self.topic, part);
        if self.cached(&request).is_none() {
            self.await_response(&request)?;
        }
        let Some(schema) = self.cached(&request) else { return Ok(false) };
        self.gathered.insert((part, id), schema);
        Ok(true)
    }

    fn cached(&self, request: &SchemaRequest) -> Option<Result<Arc<Schema>, RecordError>> {
        let CachedSchema { schema, at } = self.cache.get(request)?;
        (schema.is_ok() || at.elapsed() < FAILED_LOOKUP_TTL).then(|| schema.clone())
    }

    /// Requests `wanted` unless a request is in flight, and waits briefly for the response.
    fn await_response(&mut self, wanted: &SchemaRequest) -> Result<()> {
        let (request, responses) = match self.request.take() {
            Some(request) => request,
            None => (wanted.clone(), self.spawn_request(wanted.clone())?),
        };
        let (url, id) = (&self.url, request.id);
        let schema = match responses.recv_timeout(RESPONSE_WAIT) {
            Ok(Ok(schema)) => Ok(Arc::new(schema)),
            Ok(Err(RegistryError::Unusable(why))) => Err(RecordError::undecodable(format!(
                "its schema id {id} cannot be used: {why}; check that {url} is the registry that its producer uses"
            ))),
            Ok(Err(RegistryError::Misconfigured(why))) => {
                bail!("cannot use the schema registry {url}: {why}")
            }
            Ok(Err(RegistryError::Outage(why))) => {
                self.note_outage(&why);
                self.request = Some((request, responses));
                return Ok(());
            }
            Err(RecvTimeoutError::Timeout) => {
                self.request = Some((request, responses));
                return Ok(());
            }
            Err(RecvTimeoutError::Disconnected) => bail!("cannot read schema id {id} of {url}"),
        };
        if lock(&self.outage.0).take().is_some() {
            info!("the schema registry {url} answers again");
        }
        self.add_to_cache(request, schema);
        Ok(())
    }

    /// Starts a thread that makes a request. It retries during an outage, until the receiver is
    /// dropped.
    fn spawn_request(
        &self,
        request: SchemaRequest,
    ) -> Result<Receiver<Result<Schema, RegistryError>>> {
        let ((sender, responses), client) = (sync_channel(1), Arc::clone(&self.client));
        std::thread::Builder::new().name("registry".into()).spawn(move || {
            loop {
                let response = client.schema(&request);
                let is_final = !matches!(response, Err(RegistryError::Outage(_)));
                if sender.send(response).is_err() || is_final {
                    return;
                }
                std::thread::sleep(RETRY_EVERY);
            }
        })?;
        Ok(responses)
    }

    fn note_outage(&self, why: &str) {
        let trouble = format!("the schema registry {} does not answer: {why}", self.url);
        if self.outage.current().is_none() {
            warn!("{trouble}; retrying");
            *lock(&self.outage.0) = Some((Instant::now(), trouble));
        }
    }

    /// Caches a result. A full cache evicts its oldest failed lookup before any schema, so that
    /// invalid ids cannot push out schemas.
    fn add_to_cache(&mut self, request: SchemaRequest, schema: Result<Arc<Schema>, RecordError>) {
        if self.cache.len() >= MAX_CACHED {
            let first_to_evict =
                self.cache.iter().min_by_key(|(_, kept)| (kept.schema.is_ok(), kept.at));
            if let Some(evicted) = first_to_evict.map(|(request, _)| request.clone()) {
                self.cache.remove(&evicted);
            }
        }
        self.cache.insert(request, CachedSchema { schema, at: Instant::now() });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unknown_ids_neither_pile_up_nor_push_out_schemas() {
        let access = RegistryAccess {
            url: String::new(),
            credentials: None,
            authorities: Vec::new(),
            message: None,
        };
        let mut registry = Registry::new(&access, false);
        let request = |id| SchemaRequest::new(SchemaId::Number(id), "t", MessagePart::Value);
        registry.add_to_cache(request(0), Ok(Arc::new(Schema::Json)));
        for id in 1..2 * MAX_CACHED as u32 {
            registry.add_to_cache(request(id), Err(RecordError::undecodable("missing")));
        }
        assert_eq!(registry.cache.len(), MAX_CACHED);
        assert!(matches!(registry.cached(&request(0)), Some(Ok(_))));
    }
}
