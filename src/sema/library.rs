//! The standard library, embedded in the binary.

/// The name and the text of each module.
pub const MODULES: [(&str, &str); 5] = [
    ("std::sync", include_str!("../../stdlib/sync.rpl")),
    ("std::channel", include_str!("../../stdlib/channel.rpl")),
    ("std::rc", include_str!("../../stdlib/rc.rpl")),
    ("std::atomic", include_str!("../../stdlib/atomic.rpl")),
    ("std::collections", include_str!("../../stdlib/collections.rpl")),
];

/// The items that no program may declare or shadow beside their module. Any other gives way to the user's.
pub fn is_reserved(name: &str) -> bool {
    "Mutex RwLock Semaphore WaitGroup Event Barrier Condvar Channel RefCount AtomicInt AtomicBool"
        .split(' ')
        .any(|reserved| reserved == name)
}

pub fn text(module: &str) -> Option<&'static str> {
    MODULES.into_iter().find(|(name, _)| *name == module).map(|(_, text)| text)
}

/// The module that declares a struct.
pub fn module_of(name: &str) -> Option<&'static str> {
    let declarations = [' ', '<'].map(|next| format!("\nstruct {name}{next}"));
    MODULES
        .into_iter()
        .find(|(_, text)| declarations.iter().any(|declaration| text.contains(declaration)))
        .map(|(module, _)| module)
}
