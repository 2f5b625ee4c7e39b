# shellcheck shell=bash
# The programs list their own commands and options.

_nm_configure() {
  local current=${COMP_WORDS[COMP_CWORD]} candidate
  COMPREPLY=()
  while IFS= read -r candidate; do
    [[ -z $candidate || $candidate != "$current"* ]] || COMPREPLY+=("$candidate")
  done < <(SHELL=bash "$1" --get-yargs-completions "${COMP_WORDS[@]:0:COMP_CWORD+1}" 2>/dev/null)
}

complete -o default -F _nm_configure nm-configure nm-configure-generator nm-configure-daemon nm-configure-online
