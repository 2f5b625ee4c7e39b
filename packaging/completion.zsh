#compdef nm-configure nm-configure-generator nm-configure-daemon nm-configure-online
# The programs list their own commands and options.

local -a candidates
candidates=(${(f)"$(SHELL=zsh $words[1] --get-yargs-completions "${(@)words[1,CURRENT]}" 2>/dev/null)"})
_describe 'command or option' candidates || _default
