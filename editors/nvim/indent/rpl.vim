" Setting b:did_indent also keeps out Neovim's own rules for another language called RPL.
if exists('b:did_indent')
  finish
endif
let b:did_indent = 1

setlocal autoindent indentexpr=RplIndent(v:lnum) indentkeys=0},0),0],!^F,o,O
let b:undo_indent = 'setlocal autoindent< indentexpr< indentkeys<'

" The line without its strings and comments.
function! s:Code(number) abort
  return trim(substitute(getline(a:number), '"\%([^"\\]\|\\.\)*"\|/\*.\{-}\*/\|//.*', '', 'g'))
endfunction

" One level deeper after a line that ends by opening a bracket, and one less for a line that begins by closing one.
function! RplIndent(number) abort
  let above = prevnonblank(a:number - 1)
  if above == 0
    return 0
  endif
  let levels = (s:Code(above) =~# '[[({]$') - (s:Code(a:number) =~# '^[])}]')
  return max([0, indent(above) + levels * shiftwidth()])
endfunction
