runtime! ftplugin/rpl.vim
