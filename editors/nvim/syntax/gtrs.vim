if exists('b:current_syntax')
  finish
endif
let b:current_syntax = 'gtrs'

runtime syntax/rplc/common.vim

" No word is reserved, so each is a keyword only before what can follow it.
syntax match rplFunction /\<\K\k*\ze(/
syntax match rplDeclaration /\<\%(accept\|alphabet\|automaton\|counters\|finite\|init\|lifespan\|reversals\|rule\|states\|target\)\ze\s\+\k/
syntax match rplControl /\<\%(do\|exists\|when\|where\)\ze\s\+\%(\k\|[(!]\|-[^>]\)/
syntax match rplType /@\K\k*/
syntax match rplConstant /\<\%(_\|false\|true\|unlimited\)\>/
