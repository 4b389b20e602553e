//! Merges the sources of settings. From highest to lowest precedence, they are flags, environment
//! variables, the config file, and the stored settings that a merger inherits from its workers, or
//! a reader from a history.
//!
//! The last two are turned into flags and parsed again, so that clap checks every value.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::builder::BoolishValueParser;
use clap::error::{ContextKind, ContextValue};
use clap::parser::ValueSource::{CommandLine, EnvVariable};
use clap::{Arg, ArgAction, Command, Parser};
use toml::Value;
use topsets_core::stored::StoredSettings;

use super::usage::{UsageError, require};
use super::values::read_flag_file;
use crate::sink::WebhookAddress;

/// The flag that takes librdkafka properties. Its values accumulate across layers.
const PROPERTY_FLAG: &str = "kafka-property";
/// The prefix of variables that set properties: `TOPSETS_X_SASL_PASSWORD` sets `sasl.password`.
const PROPERTY_VARIABLE_PREFIX: &str = "TOPSETS_X_";

/// The values that one source of settings gives, by key.
type SettingsLayer = BTreeMap<String, Vec<String>>;

/// Parses a command line, and takes any setting that it does not give from the lower layers.
pub fn parse<P: Parser>(arguments: &[OsString], inherited: &StoredSettings) -> Result<P> {
    let mut command = with_variables(P::command()).mut_subcommands(with_variables);
    let matches =
        command.try_get_matches_from_mut(arguments).map_err(|error| explain(error, arguments))?;
    let Some((name, given)) = matches.subcommand() else {
        return Ok(P::from_arg_matches(&matches)?);
    };
    let config = given.get_one::<PathBuf>("config");
    let mut lower_layers: SettingsLayer =
        inherited.iter().map(|(key, values)| (key.to_owned(), values.to_vec())).collect();
    if let Some(path) = config {
        lower_layers.extend(read_config(path, &command)?);
    }
    lower_layers.entry(PROPERTY_FLAG.to_owned()).or_default().extend(property_variables());

    let (mut flags, mut operands) = (Vec::new(), Vec::new());
    for arg in command.find_subcommand(name).into_iter().flat_map(Command::get_arguments) {
        let key = key_of(arg);
        let source = || given.value_source(arg.get_id().as_str());
        let is_given = || matches!(source(), Some(CommandLine | EnvVariable));
        let values = lower_layers.get(&key).filter(|_| key == PROPERTY_FLAG || !is_given());
        for value in values.into_iter().flatten() {
            match (arg.get_long(), arg.get_short(), arg.get_action()) {
                (_, _, ArgAction::SetTrue) if value == "false" => {}
                (Some(long), _, ArgAction::SetTrue) if value == "true" => {
                    flags.push(format!("--{long}"))
                }
                (Some(long), _, _) => flags.push(format!("--{long}={value}")),
                (None, Some(short), _) => flags.push(format!("-{short}={value}")),
                (None, None, _) => operands.push(value.clone()),
            }
        }
    }
    if flags.is_empty() && operands.is_empty() {
        return Ok(P::from_arg_matches(&matches)?);
    }
    let name_at = arguments.iter().skip(1).position(|argument| argument == name);
    let after_name = name_at.map_or(arguments.len(), |at| at + 2);
    let mut layered = arguments.to_vec();
    layered.splice(after_name..after_name, flags.into_iter().chain(operands).map(OsString::from));
    let matches = command.try_get_matches_from_mut(layered).map_err(|error| {
        let place = config.map_or_else(String::new, |path| format!("in {}: ", path.display()));
        UsageError(place + &cause_of(&error))
    })?;
    Ok(P::from_arg_matches(&matches)?)
}

/// Replaces those of clap's errors that would show a secret or mislead.
fn explain(error: clap::Error, arguments: &[OsString]) -> anyhow::Error {
    match error.get(ContextKind::InvalidArg) {
        Some(ContextValue::String(stray)) if WebhookAddress::looks_like_address(stray) => {
            UsageError::stray_web_address().into()
        }
        _ => name_variable_in_error(error, arguments),
    }
}

/// If a bad value came from an environment variable, returns an error that names the variable.
/// Clap's own error would name a flag that the user never typed.
fn name_variable_in_error(error: clap::Error, arguments: &[OsString]) -> anyhow::Error {
    let (Some(ContextValue::String(flag)), Some(ContextValue::String(value))) =
        (error.get(ContextKind::InvalidArg), error.get(ContextKind::InvalidValue))
    else {
        return error.into();
    };
    let variable = variable_for(flag.trim_start_matches('-').split(' ').next().unwrap_or_default());
    let was_typed = arguments.iter().any(|argument| argument == value.as_str());
    if was_typed || std::env::var(&variable).as_ref() != Ok(value) {
        return error.into();
    }
    UsageError(format!("in {variable}: {}", cause_of(&error))).into()
}

/// Returns the first line of an error, without clap's advice on usage.
fn cause_of(error: &clap::Error) -> String {
    error.to_string().lines().next().unwrap_or_default().trim_start_matches("error: ").to_owned()
}

fn variable_for(key: &str) -> String {
    format!("TOPSETS_{}", key.to_uppercase().replace('-', "_"))
}

/// Returns an argument's key in the config file: its long name, or its id if it has none.
fn key_of(arg: &Arg) -> String {
    arg.get_long().map_or_else(|| arg.get_id().to_string(), str::to_owned)
}

/// Lets each of the command's arguments be set by its `TOPSETS_*` variable.
fn with_variables(command: Command) -> Command {
    command.mut_args(|arg| {
        let variable = variable_for(&key_of(&arg));
        // An empty variable counts as unset, as in Docker Compose. Variables are hidden from the
        // help, which would print their values, and some values are secrets.
        let is_empty = std::env::var_os(&variable).is_some_and(|value| value.is_empty());
        let arg = if is_empty { arg } else { arg.env(variable).hide_env(true) };
        match arg.get_action() {
            ArgAction::SetTrue => arg.value_parser(BoolishValueParser::new()),
            _ if arg.is_positional() => arg,
            // This lets `--exclude -1` work, and makes the error for `-k -1` state the valid range.
            _ => arg.allow_negative_numbers(true),
        }
    })
}

fn property_variables() -> impl Iterator<Item = String> {
    std::env::vars_os().filter_map(|(name, value)| {
        let key =
            name.to_str()?.strip_prefix(PROPERTY_VARIABLE_PREFIX)?.to_lowercase().replace('_', ".");
        Some(format!("{key}={}", value.to_str()?))
    })
}

/// Reads the config file. One file may serve several commands, so a key is valid if any command has
/// it.
fn read_config(path: &Path, command: &Command) -> Result<SettingsLayer> {
    let shown = path.display();
    let text = read_flag_file("--config", path)?;
    let table: toml::Table = text.parse().map_err(|error: toml::de::Error| {
        // The error's own rendering quotes the line, which may hold a secret.
        let before = text.bytes().take(error.span().map_or(0, |span| span.start));
        let line = 1 + before.filter(|&byte| byte == b'\n').count();
        UsageError(format!("{shown}, line {line} is not valid TOML: {}", error.message()))
    })?;
    let commands = command.get_subcommands().chain([command]);
    let mut known: Vec<_> = commands.flat_map(Command::get_arguments).map(key_of).collect();
    known.retain(|key| !["config", "help", "version"].contains(&&**key));
    let mut layer = SettingsLayer::new();
    for (written, value) in &table {
        let key = written.replace('_', "-");
        let values = match value {
            Value::Table(properties) if key == "kafka" => {
                let flat = layer.entry(PROPERTY_FLAG.to_owned()).or_default();
                flatten_properties("", properties, flat);
                continue;
            }
            Value::Array(values) => values.iter().map(scalar).collect(),
            value => scalar(value).map(|value| vec![value]),
        };
        require!(
            known.contains(&key),
            "{shown} has the unknown key `{written}`; keys are the flags' long names, as --help lists them"
        );
        require!(
            values.is_some(),
            "in {shown}: give `{written}` a string, a number, true or false, or a list of those"
        );
        layer.entry(key).or_default().extend(values.into_iter().flatten());
    }
    Ok(layer)
}

/// Appends each entry of `table` as `KEY=VALUE`. TOML reads `sasl.password = …` as a nested table,
/// so nested keys are joined with dots again.
fn flatten_properties(prefix: &str, table: &toml::Table, properties: &mut Vec<String>) {
    for (key, value) in table {
        let key = format!("{prefix}{key}");
        match (value, scalar(value)) {
            (Value::Table(inner), _) => flatten_properties(&(key + "."), inner, properties),
            (_, text) => properties.push(format!("{key}={}", text.unwrap_or(value.to_string()))),
        }
    }
}

fn scalar(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.clone()),
        Value::Array(_) | Value::Table(_) => None,
        other => Some(other.to_string()),
    }
}
