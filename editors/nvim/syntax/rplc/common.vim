" What programs and rewrite systems share.
syntax match rplNumber /\<\%(0x[0-9a-fA-F_]\+\|0b[01_]\+\|\d[0-9_]*\)\>/
syntax match rplComment "//.*" contains=@Spell
syntax region rplBlockComment start="/\*" end="\*/" contains=rplBlockComment,@Spell
syntax sync fromstart

highlight default link rplNumber Number
highlight default link rplComment Comment
highlight default link rplBlockComment Comment
highlight default link rplControl Statement
highlight default link rplDeclaration Keyword
highlight default link rplType Type
highlight default link rplConstant Constant
highlight default link rplFunction Function
