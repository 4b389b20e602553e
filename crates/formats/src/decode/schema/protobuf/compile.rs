//! Compiles a `.proto` file and its imports as leniently as a registry does.
//!
//! Options, extensions and services do not affect the fields that are read, so they are removed
//! before names are resolved. An import that only they need may therefore be missing.

use std::collections::HashSet;

use anyhow::{Context, Result, anyhow, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use prost_reflect::prost::Message;
use prost_reflect::prost_types::field_descriptor_proto::Type;
use prost_reflect::prost_types::{
    DescriptorProto, EnumDescriptorProto, EnumOptions, FileDescriptorProto, MessageOptions,
};
use prost_reflect::{DescriptorPool, DynamicMessage, FieldDescriptor, ReflectMessage};
use protox::file::{File, FileResolver, GoogleFileResolver};

use super::built_in::built_in_import;
use super::editions::{EditionFeatures, check_compiled_edition, edition_as_proto3};
use super::message_types::MessageTypes;

/// The file name that is given to the schema itself while it is compiled.
const ROOT: &str = "(the schema)";

/// Compiles `text`. `import` returns the text of an imported file.
pub fn compile(text: &str, import: &dyn Fn(&str) -> Option<String>) -> Result<MessageTypes> {
    let mut compiler = ProtoCompiler {
        import,
        pool: DescriptorPool::new(),
        importers: Vec::new(),
        missing: Vec::new(),
        implied_entries: HashSet::new(),
    };
    let root = compiler.parse(ROOT, text)?;
    let added = compiler.add(root).and_then(|()| {
        ensure!(compiler.pool.all_messages().len() > 0, "it defines no message type");
        Ok(())
    });
    added.map_err(|error| match compiler.missing.join(", ") {
        missing if missing.is_empty() => error,
        missing => anyhow!("{error:#}; these imports were not found: {missing}"),
    })?;
    let file = compiler.pool.get_file_by_name(ROOT).context("it did not compile")?;
    Ok(MessageTypes::new(file, compiler.implied_entries))
}

struct ProtoCompiler<'a> {
    import: &'a dyn Fn(&str) -> Option<String>,
    pool: DescriptorPool,
    /// The files that are waiting for their imports.
    importers: Vec<String>,
    missing: Vec<String>,
    /// The full names of the entry types that `map<>` fields imply.
    implied_entries: HashSet<String>,
}

impl ProtoCompiler<'_> {
    /// Adds a file to the pool, after its imports.
    fn add(&mut self, file: FileDescriptorProto) -> Result<()> {
        self.importers.push(file.name().to_owned());
        for name in &file.dependency {
            ensure!(!self.importers.contains(name), "{name} imports itself, directly or not");
            if self.pool.get_file_by_name(name).is_none() {
                let imported = self.open(name)?;
                self.add(imported)?;
            }
        }
        self.importers.pop();
        // Only the debug form has the line number.
        self.pool.add_file_descriptor_proto(file).map_err(|error| anyhow!("{error:?}"))
    }

    /// Finds an imported file. One that is missing is taken to be empty.
    fn open(&mut self, name: &str) -> Result<FileDescriptorProto> {
        if let Ok(well_known) = GoogleFileResolver::new().open_file(name) {
            return Ok(well_known.file_descriptor_proto().clone());
        }
        let text = (self.import)(name).or_else(|| built_in_import(name));
        self.missing.extend(text.is_none().then(|| name.to_owned()));
        self.parse(name, &text.unwrap_or_default())
    }

    fn parse(&mut self, name: &str, text: &str) -> Result<FileDescriptorProto> {
        // Some clients register a compiled descriptor in Base64, and some registries return it in
        // that form.
        let bytes = BASE64_STANDARD.decode(text).ok();
        let decoded =
            bytes.and_then(|bytes| Some((FileDescriptorProto::decode(&*bytes).ok()?, bytes)));
        let (mut file, compiled) = match decoded {
            // `FileDescriptorProto` has no fields for an edition and its features.
            Some((file, bytes)) if file.syntax() == "editions" => {
                let compiled = DynamicMessage::decode(file.descriptor(), &*bytes)?;
                check_compiled_edition(&compiled)?;
                (file, Some(compiled))
            }
            Some((file, _)) => (file, None),
            None => (self.parse_source(name, text)?, None),
        };
        let options = file.options.take().unwrap_or_default().uninterpreted_option;
        let features = (file.syntax() == "editions").then(|| {
            EditionFeatures::default().with_written(&options).with_compiled(compiled.as_ref())
        });
        if features.is_some() {
            // In proto2, as by default in an edition, every singular field tracks its presence.
            file.syntax = None;
        }
        file.name = Some(name.to_owned());
        (file.service, file.extension) = (Vec::new(), Vec::new());
        file.enum_type.iter_mut().for_each(simplify_enum);
        for (index, message) in file.message_type.iter_mut().enumerate() {
            let compiled = element(compiled.as_ref(), "message_type", index);
            simplify_message(message, features, compiled);
        }
        Ok(file)
    }

    fn parse_source(&mut self, name: &str, text: &str) -> Result<FileDescriptorProto> {
        let rewritten = edition_as_proto3(text).with_context(|| name.to_owned())?;
        let parsed = File::from_source(name, rewritten.as_deref().unwrap_or(text));
        let mut file =
            parsed.map_err(|error| anyhow!("{error:?}"))?.file_descriptor_proto().clone();
        if rewritten.is_some() {
            file.syntax = Some("editions".to_owned());
        }
        self.note_implied_entries(file.package(), &file.message_type);
        Ok(file)
    }

    /// The parser sets `map_entry` on the types that it generates. On a type that is written out,
    /// that option is still uninterpreted.
    fn note_implied_entries(&mut self, scope: &str, messages: &[DescriptorProto]) {
        for message in messages {
            let name = format!("{scope}.{}", message.name()).trim_start_matches('.').to_owned();
            self.note_implied_entries(&name, &message.nested_type);
            if message.options.as_ref().is_some_and(MessageOptions::map_entry) {
                self.implied_entries.insert(name);
            }
        }
    }
}

/// Removes what decoding does not need, and applies the features of the file's edition, if any.
/// `compiled` is the same message with all its options, if the file came as a descriptor.
fn simplify_message(
    message: &mut DescriptorProto,
    file_features: Option<EditionFeatures>,
    compiled: Option<&DynamicMessage>,
) {
    let is_entry = is_map_entry(message);
    message.options =
        is_entry.then(|| MessageOptions { map_entry: Some(true), ..Default::default() });
    (message.extension, message.extension_range) = (Vec::new(), Vec::new());
    message.oneof_decl.iter_mut().for_each(|oneof| oneof.options = None);
    message.enum_type.iter_mut().for_each(simplify_enum);
    for (index, nested) in message.nested_type.iter_mut().enumerate() {
        simplify_message(nested, file_features, element(compiled, "nested_type", index));
    }
    for (index, field) in message.field.iter_mut().enumerate() {
        let options = field.options.take().unwrap_or_default().uninterpreted_option;
        field.json_name.clone_from(&field.name);
        field.proto3_optional = field.proto3_optional.filter(|&is_optional| is_optional);
        let Some(features) = file_features else { continue };
        let features =
            features.with_written(&options).with_compiled(element(compiled, "field", index));
        // `tracks_presence` looks for this value, which no other field has.
        field.proto3_optional = features.is_implicit.then_some(false);
        let type_name = field.type_name().rsplit('.').next();
        let is_map = (message.nested_type.iter())
            .any(|nested| is_map_entry(nested) && Some(nested.name()) == type_name);
        // A name that turns out to be an enum's is resolved as an enum, whatever the type says.
        let may_be_message = field.type_name.is_some() && field.r#type() != Type::Enum;
        if features.is_delimited && may_be_message && !is_map && !is_entry {
            field.set_type(Type::Group);
        }
    }
}

fn simplify_enum(names: &mut EnumDescriptorProto) {
    names.options = Some(EnumOptions { allow_alias: Some(true), ..Default::default() });
    names.value.iter_mut().for_each(|value| value.options = None);
}

fn is_map_entry(message: &DescriptorProto) -> bool {
    message.options.as_ref().is_some_and(|options| {
        options.map_entry()
            || options.uninterpreted_option.iter().any(|option| {
                matches!(&option.name[..], [part] if part.name_part == "map_entry")
                    && option.identifier_value() == "true"
            })
    })
}

/// Returns one element of a compiled descriptor's repeated field.
fn element<'a>(
    parent: Option<&'a DynamicMessage>,
    list: &str,
    index: usize,
) -> Option<&'a DynamicMessage> {
    let (_, elements) = parent?.fields().find(|(field, _)| field.name() == list)?;
    elements.as_list()?.get(index)?.as_message()
}

/// Whether a field that is left out of a message is absent, rather than at its default value.
pub fn tracks_presence(field: &FieldDescriptor) -> bool {
    let is_implicit = || {
        field.field_descriptor_proto().proto3_optional == Some(false)
            && field.containing_oneof().is_none()
            && field.kind().as_message().is_none()
    };
    field.supports_presence() && !is_implicit()
}
