; Only tokens are matched, since they are recognised even where the text is not Rust.
[(line_comment) (block_comment)] @comment
(integer_literal) @constant.numeric.integer

([(identifier) (type_identifier)] @keyword
  (#match? @keyword "^(accept|alphabet|automaton|counters|do|exists|finite|init|lifespan|reversals|rule|states|target|when|where)$"))
