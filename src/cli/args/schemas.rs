//! The flags that supply Avro and Protobuf schemas, from a registry or from local files.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Result, ensure};
use clap::Args;
use topsets_formats::decode::{Schema, SchemaSource};
use topsets_kafka::{RegistryAccess, http_client};
use ureq::http::Uri;
use ureq::tls::Certificate;

use crate::cli::usage::{UsageError, require};
use crate::cli::values::{read_flag_file, read_text};

/// The schema flags. The URL and the credentials are checked here rather than by clap, because
/// clap's errors quote the value, which may be a secret.
#[derive(Args)]
#[command(next_help_heading = "Avro and Protobuf on Kafka")]
pub struct SchemaArgs {
    /// The schema registry to use for messages with Confluent's schema ids; end it with
    /// /contexts/.NAME to use one context
    #[arg(long, value_name = "URL")]
    schema_registry: Option<String>,

    /// Credentials for the registry's basic authentication; safer to set as
    /// TOPSETS_SCHEMA_REGISTRY_AUTH
    #[arg(long, value_name = "USER:PASSWORD")]
    schema_registry_auth: Option<String>,

    /// Verify the registry with the certificate authorities in this PEM file instead of the
    /// system's
    #[arg(long, value_name = "FILE")]
    schema_registry_ca: Option<PathBuf>,

    /// Use this .avsc or .proto file instead of a registry; repeat it to add Avro schemas that the
    /// first one refers to
    #[arg(long, value_name = "FILE")]
    schema: Vec<PathBuf>,

    /// The type of Protobuf messages that have no frame, or whose frame could mean two types
    #[arg(long, value_name = "NAME")]
    schema_message: Option<String>,
}

impl SchemaArgs {
    pub fn schemas(&self, is_kafka: bool) -> Result<Option<SchemaSource>> {
        let Some((root, references)) = self.schema.split_first() else {
            require!(
                self.schema_message.is_none() || self.schema_registry.is_some(),
                "--schema-message needs a --schema or a --schema-registry"
            );
            return Ok(self.registry()?.map(|_| SchemaSource::Registry));
        };
        require!(is_kafka, "--schema is for a Kafka SOURCE");
        let schema = self.load(root, references).map_err(|error| {
            UsageError(format!("cannot read --schema {}: {error:#}", root.display()))
        })?;
        Ok(Some(SchemaSource::Local(Arc::new(schema))))
    }

    /// Returns how to reach the registry, or `None` if there is none or `--schema` overrides it.
    pub fn registry(&self) -> Result<Option<RegistryAccess>> {
        let url = self.schema_registry.as_deref().filter(|_| self.schema.is_empty());
        url.map(|url| self.access(url)).transpose()
    }

    fn load(&self, root: &Path, references: &[PathBuf]) -> Result<Schema> {
        let text = read_text(root)?;
        if text.trim_start().starts_with(['{', '[', '"']) {
            ensure!(!text.contains("\"$schema\""), "JSON needs no schema; drop the flag");
            let read = |path: &PathBuf| {
                read_text(path).map_err(|error| anyhow::anyhow!("{}: {error}", path.display()))
            };
            return Schema::avro(&text, &references.iter().map(read).collect::<Result<Vec<_>>>()?);
        }
        ensure!(references.is_empty(), "give one .proto file; its imports are found beside it");
        // Import paths are relative to the root of a tree of .proto files, which may be any
        // ancestor of this file.
        let folders: Vec<_> =
            std::path::absolute(root)?.ancestors().skip(1).map(Path::to_owned).collect();
        let import =
            move |name: &str| folders.iter().find_map(|folder| read_text(&folder.join(name)).ok());
        let mut schema = Schema::protobuf(&text, import)?;
        if let Some(name) = &self.schema_message {
            schema.prefer_message(name)?;
        }
        Ok(schema)
    }

    fn access(&self, url: &str) -> Result<RegistryAccess> {
        require!(
            !url.contains(['@', '?']),
            "--schema-registry takes no credentials or query; pass --schema-registry-auth USER:PASSWORD"
        );
        let is_http_url = |uri: Uri| {
            let has_port = uri.authority().is_some_and(|all| all.as_str() != all.host());
            matches!(uri.scheme_str(), Some("http" | "https")) && has_port == uri.port().is_some()
        };
        require!(
            url.parse().is_ok_and(is_http_url),
            "give --schema-registry one URL, such as https://host:8081"
        );
        require!(
            self.schema_registry_auth.as_ref().is_none_or(|auth| auth.contains(':')),
            "give --schema-registry-auth as USER:PASSWORD"
        );
        let authorities = self.schema_registry_ca.as_deref().map(read_authorities);
        Ok(RegistryAccess {
            url: url.trim_end_matches('/').to_owned(),
            credentials: self.schema_registry_auth.as_deref().map(|auth| auth.trim().to_owned()),
            authorities: authorities.transpose()?.unwrap_or_default(),
            message: self.schema_message.clone(),
        })
    }
}

fn read_authorities(path: &Path) -> Result<Vec<Certificate<'static>>> {
    let shown = path.display();
    let pem = read_flag_file("--schema-registry-ca", path)?;
    let authorities = http_client::certificates_in(pem.as_bytes());
    require!(!authorities.is_empty(), "--schema-registry-ca {shown} holds no PEM certificate");
    Ok(authorities)
}
