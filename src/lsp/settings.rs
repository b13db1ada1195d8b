//! What the user can set, and what the client can do.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::Deserialize;
use serde_json::Value;

use crate::budget::Budget;
use crate::lower::Asked;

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
    /// Takes the settings themselves, or an object that has them under `rplc`. None if there are none.
    pub fn read(value: &Value) -> Result<Option<Settings>, String> {
        let Some(object) = value.get("rplc").unwrap_or(value).as_object().filter(|object| !object.is_empty()) else {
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

/// The optional parts of the protocol that the client has asked for.
#[derive(Clone, Copy, Debug, Default)]
pub struct Client {
    pub progress: bool,
    pub refreshes_hints: bool,
    pub refreshes_lenses: bool,
    pub status: bool,
}

impl Client {
    pub fn new(initialize: &Value) -> Self {
        let has = |pointer: &str| initialize.pointer(pointer) == Some(&Value::Bool(true));
        Client {
            progress: has("/capabilities/window/workDoneProgress"),
            refreshes_hints: has("/capabilities/workspace/inlayHint/refreshSupport"),
            refreshes_lenses: has("/capabilities/workspace/codeLens/refreshSupport"),
            status: has("/initializationOptions/status") || has("/initializationOptions/rplc/status"),
        }
    }
}
