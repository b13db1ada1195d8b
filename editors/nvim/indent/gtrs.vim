runtime! indent/rpl.vim
