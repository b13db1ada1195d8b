;;; rpl-mode.el --- Major modes for the rplc verifier  -*- lexical-binding: t; -*-

;; Version: 0.1.0
;; Package-Requires: ((emacs "28.1"))
;; Keywords: languages
;; SPDX-License-Identifier: MIT

;;; Commentary:

;; `rpl-mode' is for programs and `gtrs-mode' for rewrite systems.  In either,
;; M-x eglot starts `rplc lsp'.

;;; Code:

(defgroup rpl nil
  "Programs and rewrite systems for the rplc verifier."
  :group 'languages)

(defcustom rpl-executable "rplc"
  "The rplc executable."
  :type 'string)

(defcustom rpl-settings nil
  "The server's settings, such as (:timeout 5 :deadlock t).
They are read when the server starts."
  :type 'plist)

(defcustom rpl-indent-offset 4
  "The columns for each level of brackets."
  :type 'natnum)

(defvar rpl-base-mode-syntax-table
  (let ((table (make-syntax-table)))
    (dolist (operator (string-to-list "+-%&|<>=!@"))
      (modify-syntax-entry operator "." table))
    (modify-syntax-entry ?/ ". 124b" table)
    (modify-syntax-entry ?* ". 23n" table)
    (modify-syntax-entry ?\n "> b" table)
    table))

(defconst rpl--name "\\(?:\\sw\\|\\s_\\)+")

(defconst rpl--font-lock-keywords
  `((,(regexp-opt '("and" "atomic" "await" "break" "const" "continue" "either" "else" "enum" "fn" "for" "fork" "if"
                    "impl" "in" "join" "let" "loop" "or" "par" "return" "scope" "shared" "spawn" "struct" "use" "while")
                  'symbols)
     . font-lock-keyword-face)
    (,(regexp-opt '("assert" "assume" "invariant" "where") 'symbols) . font-lock-builtin-face)
    (,(regexp-opt '("false" "self" "true") 'symbols) . font-lock-constant-face)
    ("\\_<\\(?:bool\\|int\\|[iu]\\(?:8\\|16\\|32\\|64\\)\\|[[:upper:]]\\(?:\\sw\\|\\s_\\)*\\)\\_>" . font-lock-type-face)
    (,(concat "\\_<fn\\s-+\\(" rpl--name "\\)") 1 font-lock-function-name-face)
    ;; These words are keywords only where a name could not stand.
    (,(concat "\\_<\\(type\\)\\s-+" rpl--name "\\s-*=") 1 font-lock-keyword-face)
    (,(concat "\\_<\\(forall\\|exists\\)\\s-+" rpl--name "\\s-+in\\_>") 1 font-lock-keyword-face)
    ("\\(?:^\\|[;{}]\\)\\s-*\\(select\\|defer\\|detach\\|daemon\\|free\\|check\\|fairness\\)\\s-+[[:alpha:]_{]" 1 font-lock-keyword-face)
    ("\\_<\\(eventually\\|reachable\\|whenever\\)\\s-+[[:alnum:]_{(!]" 1 font-lock-keyword-face)
    ("\\_<\\(new\\|as\\)\\s-+[[:alpha:]_]" 1 font-lock-keyword-face)
    ("\\_<\\(timeout\\|default\\)\\s-*=>" 1 font-lock-keyword-face)
    ("\\_<\\(match\\)\\s-+[^=;\n][^;\n]*{" 1 font-lock-keyword-face)))

(defconst rpl--gtrs-font-lock-keywords
  `((,(concat (regexp-opt '("accept" "alphabet" "automaton" "counters" "do" "exists" "finite" "init" "lifespan"
                            "reversals" "rule" "states" "target" "when" "where")
                          'symbols)
              "\\s-+\\(?:\\sw\\|[_(!]\\|-[^>]\\)")
     (1 (progn (goto-char (match-end 1)) font-lock-keyword-face)))
    (,(concat "\\_<rule\\s-+\\(" rpl--name "\\)\\s-*:") 1 font-lock-function-name-face)
    (,(concat "@" rpl--name) . font-lock-type-face)))

(defun rpl-indent-line ()
  "Indent the line by the brackets that are open at its start."
  (let* ((state (save-excursion (syntax-ppss (line-beginning-position))))
         (closes (save-excursion (back-to-indentation) (looking-at-p "\\s)")))
         (column (* rpl-indent-offset (max 0 (- (car state) (if closes 1 0))))))
    (cond ((nth 8 state) 'noindent)
          ((> (current-column) (current-indentation)) (save-excursion (indent-line-to column)))
          (t (indent-line-to column)))))

(define-derived-mode rpl-base-mode prog-mode "rplc"
  "What `rpl-mode' and `gtrs-mode' share."
  (setq-local comment-start "// "
              comment-start-skip "\\(?://+\\|/\\*+\\)\\s-*"
              indent-tabs-mode nil
              indent-line-function #'rpl-indent-line
              electric-indent-chars (cons ?} electric-indent-chars)))

;;;###autoload
(define-derived-mode rpl-mode rpl-base-mode "RPL"
  "Major mode for RPL programs."
  (setq font-lock-defaults '(rpl--font-lock-keywords)))

;;;###autoload
(define-derived-mode gtrs-mode rpl-base-mode "GTRS"
  "Major mode for ground tree rewrite systems."
  (setq font-lock-defaults '(rpl--gtrs-font-lock-keywords)))

;;;###autoload
(add-to-list 'auto-mode-alist '("\\.rpl\\'" . rpl-mode))
;;;###autoload
(add-to-list 'auto-mode-alist '("\\.gtrs\\'" . gtrs-mode))

(defun rpl--server (&rest _)
  "Return how eglot is to start the server."
  (unless (executable-find rpl-executable)
    (user-error "`%s' was not found; run `cargo install --path .' in the rplc sources, or set `rpl-executable'"
                rpl-executable))
  `(,rpl-executable "lsp" ,@(and rpl-settings (list :initializationOptions rpl-settings))))

(defvar eglot-server-programs)
(with-eval-after-load 'eglot
  (dolist (mode '(rpl-mode gtrs-mode))
    (add-to-list 'eglot-server-programs (cons mode #'rpl--server))))

(provide 'rpl-mode)

;;; rpl-mode.el ends here
