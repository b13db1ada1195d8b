//! What the user can set, and what the client can do.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::Deserialize;
use serde_json::{Map, Value};

use crate::budget::Budget;
use crate::diagnostic::closest;
use crate::lower::Asked;

/// The fields of [`Settings`].
const KEYS: [&str; 9] =
    ["timeout", "memory", "deadlock", "races", "stuck", "termination", "constants", "verifyOn", "debounce"];
/// What editors keep beside them, for their own side.
const CLIENT_KEYS: [&str; 3] = ["path", "status", "trace"];

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Settings {
    /// In seconds.
    timeout: f64,
    /// In megabytes.
    memory: usize,
    deadlock: bool,
    races: bool,
    stuck: bool,
    termination: bool,
    constants: BTreeMap<String, Value>,
    pub verify_on: Trigger,
    /// In milliseconds.
    debounce: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Trigger {
    Change,
    Save,
    Never,
}

impl Default for Settings {
    fn default() -> Self {
        Settings {
            timeout: 10.0,
            memory: 2048,
            deadlock: false,
            races: false,
            stuck: false,
            termination: false,
            constants: BTreeMap::new(),
            verify_on: Trigger::Change,
            debounce: 300,
        }
    }
}

impl Settings {
    /// Takes the settings themselves, or an object that has them under `rplc`. None if it has none of ours, as when
    /// the editor passes on another server's.
    pub fn read(value: &Value) -> Result<Option<Settings>, String> {
        let Some(object) = value.get("rplc").unwrap_or(value).as_object().filter(|object| has_settings(object)) else {
            return Ok(None);
        };
        // Lua and Emacs Lisp write an empty object as `[]` or `null`.
        let given =
            object.clone().into_iter().filter(|(_, value)| !value.is_null() && *value != Value::Array(Vec::new()));
        let settings: Settings =
            serde_json::from_value(Value::Object(given.collect())).map_err(|error| error.to_string())?;
        if settings.timeout <= 0.0 || settings.memory == 0 {
            return Err("`timeout` and `memory` must be above 0".to_owned());
        }
        Ok(Some(settings))
    }

    /// A complaint about each key that seems meant for us, and is no setting.
    pub fn unknown_keys(value: &Value) -> Vec<String> {
        let section = value.get("rplc");
        let Some(object) = section.unwrap_or(value).as_object() else { return Vec::new() };
        let unknown = object.iter().filter(|(key, _)| !KEYS.iter().chain(&CLIENT_KEYS).any(|known| known == key));
        let complaints = unknown.filter_map(|(key, value)| match closest(key, KEYS) {
            Some(meant) => Some(format!("there is no setting `{key}`; did you mean `{meant}`?")),
            // Outside our own section, an object is the section of another server.
            None if section.is_none() && (value.is_object() || !has_settings(object)) => None,
            None => Some(format!("there is no setting `{key}`")),
        });
        complaints.collect()
    }

    /// The constants that a program declares, as `-D` would give them. One setting serves all of a user's files.
    pub fn defines(&self, is_declared: impl Fn(&str) -> bool) -> Vec<(String, String)> {
        let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        self.constants
            .iter()
            .filter(|(name, _)| is_declared(name))
            .map(|(name, value)| (name.clone(), text(value)))
            .collect()
    }

    pub fn asked(&self) -> Asked {
        let &Settings { deadlock, races, stuck, termination, .. } = self;
        Asked { deadlock, races, stuck, termination, is_strong: None }
    }

    pub fn debounce(&self) -> Duration {
        Duration::from_millis(self.debounce.into())
    }

    /// For one verification, starting now.
    pub fn budget(&self) -> Budget {
        let time = Duration::try_from_secs_f64(self.timeout).unwrap_or(Duration::MAX);
        Budget::unlimited().within(time).with_memory(self.memory.saturating_mul(1 << 20))
    }
}

fn has_settings(object: &Map<String, Value>) -> bool {
    KEYS.iter().any(|key| object.contains_key(*key))
}
