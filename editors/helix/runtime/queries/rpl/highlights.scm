; Only tokens are matched, since they are recognised even where the text is not Rust.
[(line_comment) (block_comment)] @comment
(string_literal) @string
(integer_literal) @constant.numeric.integer
["true" "false"] @constant.builtin.boolean
(self) @variable.builtin
(primitive_type) @type.builtin

["as" "await" "break" "const" "continue" "else" "enum" "fn" "for" "if" "impl" "in" "let" "loop" "match" "return" "struct"
 "type" "use" "while"] @keyword

([(identifier) (type_identifier)] @keyword
  (#match? @keyword "^(and|assert|assume|atomic|check|daemon|defer|detach|either|eventually|exists|fairness|forall|fork|free|invariant|join|new|or|par|reachable|scope|select|shared|spawn|whenever|where)$"))
