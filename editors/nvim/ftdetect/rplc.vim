autocmd BufNewFile,BufRead *.rpl setlocal filetype=rpl
autocmd BufNewFile,BufRead *.gtrs setlocal filetype=gtrs
