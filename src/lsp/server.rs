//! The server's state, and the notifications that change it.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::Sender;
use gen_lsp_types::{self as lsp, TextDocumentContentChangeEvent as Change, Uri};
use lsp_server::Notification;
use rustc_hash::FxHashMap;
use serde_json::{Value, from_value, json};

use super::buffers::{self, Buffers};
use super::client::Client;
use super::convert::{Lines, Locator, Problem};
use super::progress::Progress;
use super::schedule::Verification;
use super::settings::{Settings, Trigger};
use super::{Event, transport};
use crate::budget::Budget;
use crate::diagnostic::Diagnostic;
use crate::sema::Workspace;
use crate::sema::definitions::Item;
use crate::sema::queries::{self, File, Project};
use crate::source::{self, DecodeError, FileId, Watched};
use crate::syntax::ast::ItemKind;

/// How often the imports are looked at. Not every editor watches files, and none does outside its own folders.
const POLL: Duration = Duration::from_millis(500);

pub struct Server {
    pub phase: Phase,
    pub client: Client,
    pub settings: Settings,
    pub workspace: Workspace,
    pub buffers: Buffers,
    pub documents: BTreeMap<Uri, Document>,
    /// The diagnostics that the client has.
    pub published: FxHashMap<Uri, Vec<lsp::Diagnostic>>,
    /// The verifications whose threads are alive, by number, even if their results are no longer wanted.
    pub running: FxHashMap<u64, Budget>,
    pub progress: Progress,
    pub events: Sender<Event>,
    /// The latest number given to a verification or to a request of ours.
    pub counter: u64,
    /// Whether something has changed since the documents were analysed.
    is_stale: bool,
    /// Whether that is a file on the disk.
    has_disk_changed: bool,
    /// The files that the last analysis read or missed, and when they were last looked at.
    imports: Watched<Buffers>,
    polled: Instant,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Phase {
    New,
    Serving,
    ShutDown,
}

pub struct Document {
    pub version: i32,
    pub lines: Lines,
    pub line_ending: &'static str,
    pub is_rewrite_system: bool,
    /// Whether this version has yet to get its diagnostics.
    pub is_unanswered: bool,
    pub program: Option<Analysed>,
    pub problems: Vec<Problem>,
    pub verification: Verification,
}

/// An RPL document in the database.
pub struct Analysed {
    pub file: File,
    /// The program that starts at this file.
    pub project: Project,
    /// What its verdicts depend on: the text of each of its files.
    pub texts: Vec<Arc<str>>,
    pub has_main: bool,
}

impl Server {
    pub fn new(events: Sender<Event>) -> Self {
        Server {
            phase: Phase::New,
            client: Client::default(),
            settings: Settings::default(),
            workspace: Workspace::default(),
            buffers: Buffers::default(),
            documents: BTreeMap::new(),
            published: FxHashMap::default(),
            running: FxHashMap::default(),
            progress: Progress::default(),
            events,
            counter: 0,
            is_stale: false,
            has_disk_changed: false,
            imports: Watched::new(Buffers::default()),
            polled: Instant::now(),
        }
    }

    /// A fault of ours costs one event, not the server. The panic hook reports it on standard error.
    pub fn guarded(&mut self, work: impl FnOnce(&mut Server)) {
        let _ = catch_unwind(AssertUnwindSafe(|| work(self)));
    }

    pub fn notified(&mut self, Notification { method, params }: Notification) {
        if self.phase != Phase::Serving {
            return;
        }
        let handled = match method.as_str() {
            "textDocument/didOpen" => from_value(params).map(|params| self.opened(params)),
            "textDocument/didChange" => from_value(params).map(|params| self.changed(params)),
            "textDocument/didSave" => from_value(params).map(|params| self.saved(params)),
            "textDocument/didClose" => from_value(params).map(|params| self.closed(params)),
            "initialized" => return self.watch_files(),
            "workspace/didChangeWatchedFiles" => return self.disk_changed(),
            "workspace/didChangeConfiguration" => return self.configure(&params["settings"]),
            "window/workDoneProgress/cancel" => return self.cancel_progress(&params["token"]),
            _ => return,
        };
        if let Err(error) = handled {
            transport::notify("window/logMessage", json!({ "type": 1, "message": format!("{method}: {error}") }));
        }
    }

    fn watch_files(&mut self) {
        if self.client.watches_files {
            let options = json!({ "watchers": [{ "globPattern": "**/*.rpl" }] });
            let watch =
                json!({ "id": "imports", "method": "workspace/didChangeWatchedFiles", "registerOptions": options });
            self.counter += 1;
            transport::ask(self.counter, "client/registerCapability", json!({ "registrations": [watch] }));
        }
    }

    fn disk_changed(&mut self) {
        (self.is_stale, self.has_disk_changed) = (true, true);
    }

    pub fn next_poll(&self) -> Option<Instant> {
        (self.phase == Phase::Serving && !self.imports.is_empty()).then(|| self.polled + POLL)
    }

    pub fn configure(&mut self, value: &Value) {
        Settings::unknown_keys(value).iter().for_each(|complaint| transport::show_error(complaint));
        match Settings::read(value) {
            Ok(Some(settings)) if settings != self.settings => {
                self.settings = settings;
                let delay = (self.settings.verify_on != Trigger::Never).then_some(Duration::ZERO);
                self.documents.values_mut().for_each(|document| document.verification.restart(delay));
                self.is_stale = true;
            }
            Ok(_) => {}
            Err(why) => transport::show_error(&format!("the settings were not changed: {why}")),
        }
    }

    fn opened(&mut self, lsp::DidOpenTextDocumentParams { text_document: item }: lsp::DidOpenTextDocumentParams) {
        let mut document = Document {
            version: item.version,
            lines: Lines::new(editor_text(&item.text).into()),
            line_ending: source::line_ending(&item.text),
            is_rewrite_system: item.language_id.as_str() == "gtrs" || item.uri.path().ends_with(".gtrs"),
            is_unanswered: true,
            program: None,
            problems: Vec::new(),
            verification: Verification::default(),
        };
        document.verification.restart((self.settings.verify_on != Trigger::Never).then_some(Duration::ZERO));
        self.buffers.set(&item.uri, document.lines.text.clone());
        self.documents.insert(item.uri, document);
        self.is_stale = true;
    }

    fn changed(&mut self, params: lsp::DidChangeTextDocumentParams) {
        let uri = params.text_document.text_document_identifier.uri;
        let Some(document) = self.documents.get_mut(&uri) else { return };
        for change in params.content_changes {
            let text = match change {
                Change::TextDocumentContentChangeWholeDocument(whole) => editor_text(&whole.text),
                Change::TextDocumentContentChangePartial(part) => {
                    let [start, end] = [part.range.start, part.range.end].map(|at| document.lines.offset(at) as usize);
                    let old = &document.lines.text;
                    [&old[..start], &editor_text(&part.text), &old[end.max(start)..]].concat()
                }
            };
            document.lines = Lines::new(text.into());
        }
        (document.version, document.is_unanswered) = (params.text_document.version, true);
        // A status is of one version, even if the text and the verdicts stay.
        document.verification.is_shown = false;
        self.buffers.set(&uri, document.lines.text.clone());
        self.is_stale = true;
    }

    fn saved(&mut self, params: lsp::DidSaveTextDocumentParams) {
        // Files that are not open may have changed as well.
        self.is_stale = true;
        self.analyse();
        let saved =
            self.documents.get(&params.text_document.uri).and_then(|document| Some(document.program.as_ref()?.file));
        for document in self.documents.values_mut().filter(|_| self.settings.verify_on != Trigger::Never) {
            let files =
                document.program.iter().flat_map(|program| queries::files(self.workspace.db(), program.project));
            if files.into_iter().any(|file| Some(*file) == saved) {
                document.verification.hurry();
            }
        }
    }

    fn closed(&mut self, params: lsp::DidCloseTextDocumentParams) {
        self.documents.remove(&params.text_document.uri);
        self.buffers.close(&params.text_document.uri);
        self.is_stale = true;
    }

    /// Does all that is waiting to be done.
    pub fn catch_up(&mut self) {
        if self.next_poll().is_some_and(|due| due <= Instant::now()) {
            self.polled = Instant::now();
            if self.imports.have_changed() {
                self.disk_changed();
            }
        }
        self.analyse();
        self.start_due_verifications();
        self.publish_status();
    }

    /// Brings the compiler's diagnostics up to date, and drops the verdicts on text that has changed.
    pub fn analyse(&mut self) {
        if !std::mem::take(&mut self.is_stale) {
            return;
        }
        let uris: Vec<Uri> = self.documents.keys().cloned().collect();
        let has_disk_changed = std::mem::take(&mut self.has_disk_changed);
        let delay = match self.settings.verify_on {
            Trigger::Change => Some(self.settings.debounce()),
            Trigger::Save => has_disk_changed.then_some(Duration::ZERO),
            Trigger::Never => None,
        };
        self.imports = Watched::new(self.buffers.clone());
        for uri in &uris {
            self.load(uri, delay);
        }
        for uri in &uris {
            if self.documents[uri].is_rewrite_system && !self.documents[uri].is_unanswered {
                continue;
            }
            let problems = self.problems(uri);
            self.documents.entry(uri.clone()).and_modify(|document| document.problems = problems);
        }
        self.publish_diagnostics();
    }

    /// If the program has changed, it is verified again after the delay.
    fn load(&mut self, uri: &Uri, delay: Option<Duration>) {
        let Some(document) = self.documents.get_mut(uri).filter(|document| !document.is_rewrite_system) else { return };
        let (workspace, path) = (&mut self.workspace, buffers::path_of(uri));
        let text = if document.is_too_large() { "" } else { &document.lines.text };
        let module = buffers::module_at(&path).and_then(|module| workspace.module(module));
        let file = module.unwrap_or_else(|| workspace.set_text(&path, text, &self.buffers));
        let project = workspace.project(file, &self.imports, &Budget::unlimited());
        let (db, files) = (workspace.db(), queries::files(workspace.db(), project));
        let defines = self.settings.defines(|wanted| {
            let mut items = files.iter().flat_map(|&file| &queries::parse(db, file).ast.items);
            items.any(|item| matches!(&item.kind, ItemKind::Const { name, .. } if name.text == wanted))
        });
        let texts: Vec<Arc<str>> = files.iter().map(|file| file.text(db).clone()).collect();
        workspace.define(project, &defines);
        if document.program.as_ref().is_some_and(|old| old.texts != texts) {
            document.verification.restart(delay);
        }
        let definitions = queries::definitions(workspace.db(), project);
        let home = definitions.main().map(|main| definitions.home[&Item::Function(main)]);
        document.program = Some(Analysed { file, project, texts, has_main: home == Some(file.id(workspace.db())) });
    }

    fn problems(&self, uri: &Uri) -> Vec<Problem> {
        let document = &self.documents[uri];
        let name = buffers::path_of(uri).display().to_string();
        let own = match &document.program {
            _ if document.is_too_large() => vec![Diagnostic::unreadable(&name, &DecodeError::TooLarge.into())],
            None => crate::gtrs::parse(&document.lines.text).diagnostics,
            // The program that imports it says what is wrong with it.
            Some(program) if self.home_project(program) != program.project => Vec::new(),
            Some(program) => {
                let (db, locator) = (self.workspace.db(), self.locator());
                let all = queries::diagnostics(db, program.project).iter();
                return all.filter_map(|diagnostic| locator.problem(diagnostic, program.file.id(db))).collect();
            }
        };
        let locator = Locator::new(&self.buffers, |_| (&name, document.lines.text.clone()));
        own.iter().filter_map(|diagnostic| locator.problem(diagnostic, FileId::default())).collect()
    }

    /// Items share one namespace, so a file without `main` is understood as part of an open program that imports it.
    pub fn home_project(&self, analysed: &Analysed) -> Project {
        let mut importers = self.programs_with(analysed.file).filter(|other| other.has_main && !analysed.has_main);
        importers.next().unwrap_or(analysed).project
    }

    pub fn programs_with(&self, file: File) -> impl Iterator<Item = &Analysed> {
        let programs = self.documents.values().filter_map(|document| document.program.as_ref());
        programs.filter(move |program| queries::files(self.workspace.db(), program.project).contains(&file))
    }

    pub fn locator(&self) -> Locator<'_> {
        Locator::new(&self.buffers, |id| {
            let (db, file) = (self.workspace.db(), self.workspace.file(id));
            (file.name(db), file.text(db).clone())
        })
    }
}

impl Document {
    fn is_too_large(&self) -> bool {
        self.lines.text.len() > source::MAX_FILE_BYTES
    }

    pub fn has_errors(&self) -> bool {
        self.problems.iter().any(|problem| problem.diagnostic.severity == Some(lsp::DiagnosticSeverity::Error))
    }
}

/// Lines and columns stay what the editor takes them to be, so a byte-order mark becomes a space.
fn editor_text(text: &str) -> String {
    let mark = if text.starts_with('\u{feff}') { " " } else { "" };
    mark.to_owned() + &source::normalize(text)
}
