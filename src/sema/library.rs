//! The standard library, embedded in the binary.

/// The name and the text of each module.
pub const MODULES: [(&str, &str); 4] = [
    ("std::sync", include_str!("../../stdlib/sync.rpl")),
    ("std::channel", include_str!("../../stdlib/channel.rpl")),
    ("std::rc", include_str!("../../stdlib/rc.rpl")),
    ("std::atomic", include_str!("../../stdlib/atomic.rpl")),
];

pub fn text(module: &str) -> Option<&'static str> {
    MODULES.into_iter().find(|(name, _)| *name == module).map(|(_, text)| text)
}

/// The module that declares a struct.
pub fn module_of(name: &str) -> Option<&'static str> {
    let declaration = format!("\nstruct {name} ");
    MODULES.into_iter().find(|(_, text)| text.contains(&declaration)).map(|(module, _)| module)
}
