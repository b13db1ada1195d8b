" Setting b:current_syntax also keeps out Neovim's own syntax for another language called RPL.
if exists('b:current_syntax')
  finish
endif
let b:current_syntax = 'rpl'

runtime syntax/rplc/common.vim

syntax keyword rplControl and atomic await break continue either else for fork if in join loop or par return scope spawn while
syntax keyword rplCheck assert assume invariant where
syntax keyword rplDeclaration const enum fn impl let shared struct use
syntax keyword rplType bool int u8 u16 u32 u64 i8 i16 i32 i64
syntax keyword rplConstant false self true
syntax match rplType /\<\u\k*/
syntax match rplFunction /\<\K\k*\ze(/
syntax region rplString start=/"/ skip=/\\./ end=/"/ oneline

" These words are keywords only where a name could not stand.
syntax match rplDeclaration /\<type\ze\s\+\K\k*\s*=/
syntax match rplControl /\<\%(forall\|exists\)\ze\s\+\K\k*\s\+in\>/
syntax match rplControl /\<match\ze\s\+[^=;][^;]*{/
syntax match rplControl /\%(\%(^\|[;{}]\)\s*\)\@80<=\%(select\ze\s*{\|\%(defer\|detach\|daemon\)\ze\s\+[[:alpha:]_{]\|free\ze\s\+\K\)/
syntax match rplControl /\<\%(new\|as\)\ze\s\+\%(in\>\)\@!\K\|\<\%(timeout\|default\)\ze\s*=>/
syntax match rplCheck /^\%(check\|fairness\)\ze\s\+\K/
syntax match rplCheck /\<\%(eventually\|reachable\|whenever\)\ze\s\+[[:alnum:]_{(!]/
syntax match Label /'\K\k*/

highlight default link rplCheck Exception
highlight default link rplString String
