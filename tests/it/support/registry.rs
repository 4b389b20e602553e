//! A stand-in for the parts of the Schema Registry's REST API that clients use.

use std::sync::{Arc, Mutex, MutexGuard};

use openssl::ssl::SslAcceptor;
use serde_json::{Value, json};

use super::server::{Request, serve};

/// Serves on 127.0.0.1 until the tests end.
pub struct Registry {
    pub url: String,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
pub struct State {
    /// Each version's subject, as it is in a path, and body. Each context numbers its versions
    /// from 1, and a GUID holds the index in this list.
    versions: Vec<(String, Value)>,
    /// The `Authorization` header that requests must have.
    pub authorization: Option<&'static str>,
    /// Whether every request gets a 503.
    pub is_down: bool,
    /// Whether a schema is returned without its subject, as older registries do.
    pub omits_subjects: bool,
    /// Whether the route for GUIDs is unknown, as in older registries.
    pub lacks_guids: bool,
    /// A subject that no request may name.
    pub denied_subject: Option<&'static str>,
    pub requests: usize,
}

impl Registry {
    pub fn start() -> Self {
        Self::serving(None)
    }

    pub fn serving(tls: Option<SslAcceptor>) -> Self {
        let state = Arc::<Mutex<State>>::default();
        let shared = Arc::clone(&state);
        let url = serve(tls, move |request| {
            let (status, answer) = shared.lock().unwrap().respond(&request);
            (status, answer.to_string())
        });
        Self { url, state }
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    /// Adds a version to a subject, and returns its id.
    pub fn register(&self, subject: &str, body: Value) -> u32 {
        let mut state = self.state();
        let index = state.register(subject, body);
        state.id(index) as u32
    }
}

impl State {
    fn register(&mut self, subject: &str, body: Value) -> usize {
        let is_it = |(other, known): &(String, Value)| {
            other == subject && known["schema"] == body["schema"]
        };
        self.versions.iter().position(is_it).unwrap_or_else(|| {
            self.versions.push((subject.to_owned(), body));
            self.versions.len() - 1
        })
    }

    fn of_subject(&self, subject: &str) -> impl Iterator<Item = usize> {
        (0..self.versions.len()).filter(move |&index| self.versions[index].0 == subject)
    }

    fn id(&self, index: usize) -> usize {
        let context = |at: usize| split_context(&self.versions[at].0).0;
        (0..=index).filter(|&at| context(at) == context(index)).count()
    }

    /// Finds an id under the subject in any context, or else in the default context.
    fn find_id(&self, id: &str, subject: Option<&str>) -> Option<usize> {
        let with_id = || (0..self.versions.len()).filter(|&at| self.id(at).to_string() == id);
        let name = |at: usize| split_context(&self.versions[at].0);
        (with_id().find(|&at| Some(name(at).1) == subject))
            .or_else(|| with_id().find(|&at| name(at).0.is_empty()))
    }

    fn respond(&mut self, request: &Request) -> (u16, Value) {
        self.requests += 1;
        if self.is_down {
            (503, json!({}))
        } else if self.authorization != request.header("authorization") {
            (401, json!({"error_code": 401, "message": "Unauthorized"}))
        } else if request.parameter("subject").is_some_and(|it| Some(it) == self.denied_subject) {
            (403, json!({"error_code": 40301, "message": "User is denied operation Read"}))
        } else {
            self.answer(request)
        }
    }

    fn answer(&mut self, request: &Request) -> (u16, Value) {
        let Request { method, path, body, .. } = request;
        let ordinal = |text: &str| text.parse::<usize>().ok()?.checked_sub(1);
        let found = match (method.as_str(), &path.split('/').skip(1).collect::<Vec<_>>()[..]) {
            ("GET", ["schemas", "ids", id, ..]) => self.find_id(id, request.parameter("subject")),
            ("GET", ["schemas", "guids", wanted]) if !self.lacks_guids => {
                (0..self.versions.len()).find(|&at| guid(at) == *wanted)
            }
            ("GET", ["subjects", subject, "versions", version]) => {
                ordinal(version).and_then(|version| self.of_subject(subject).nth(version))
            }
            ("POST", ["subjects", subject, ..]) => {
                Some(self.register(subject, serde_json::from_slice(body).unwrap()))
            }
            _ => return (404, json!({"error_code": 404, "message": "HTTP 404 Not Found"})),
        };
        let Some(index) = found else {
            return (404, json!({"error_code": 40403, "message": "Schema not found"}));
        };
        let (subject, mut body) = self.versions[index].clone();
        body["version"] = json!(self.of_subject(&subject).filter(|&at| at <= index).count());
        (body["id"], body["guid"]) = (json!(self.id(index)), json!(guid(index)));
        if method == "GET" && path.ends_with("/versions") {
            return (200, json!([{"subject": subject, "version": body["version"]}]));
        }
        if !self.omits_subjects {
            body["subject"] = json!(subject);
        }
        (200, body)
    }
}

fn guid(index: usize) -> String {
    format!("abcdef00-0000-0000-0000-{index:012x}")
}

/// Splits a subject, as it is in a path, into its context and the rest.
fn split_context(subject: &str) -> (&str, &str) {
    subject.rsplit_once(':').unwrap_or(("", subject))
}
