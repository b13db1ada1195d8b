;;; session.el --- A batch session for the test suite  -*- lexical-binding: t; -*-

;;; Commentary:

;; The test suite reads what this prints.  The files are in the current folder.

;;; Code:

(package-initialize)
(require 'rpl-mode)
(require 'eglot)

(setq rpl-executable (getenv "RPLC")
      rpl-settings '(:debounce 50)
      eglot-sync-connect 60)

(defun session-open (file)
  "Visit FILE and start its server."
  (find-file file)
  (apply #'eglot (eglot--guess-contact)))

(defun session-await (pattern)
  "Wait for an error whose text matches PATTERN, and print its line."
  (let ((deadline (time-add nil 60)) found)
    ;; Emacs is never idle in batch mode, so what its idle timers would do is done here.
    (eglot--signal-textDocument/didChange)
    (while (and (not found) (time-less-p nil deadline))
      (accept-process-output nil 0.05)
      (flymake-start)
      (dolist (diagnostic (flymake-diagnostics))
        (when (and (eq (flymake-diagnostic-type diagnostic) 'eglot-error)
                   (string-match-p pattern (flymake-diagnostic-text diagnostic)))
          (setq found diagnostic))))
    (princ (format "error on line %d: %s\n"
                   (line-number-at-pos (flymake-diagnostic-beg found))
                   (flymake-diagnostic-text found)))))

(session-open "program.rpl")
(font-lock-ensure)
(princ (if (eq (get-text-property 1 'face) 'font-lock-keyword-face) "highlighted\n" "plain\n"))
(session-await "bool")
(search-forward "true")
(replace-match "1")
(session-await "violated")
(session-open "system.gtrs")
(session-await "ranks")
(eglot-shutdown-all)

;;; session.el ends here
