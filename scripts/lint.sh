#!/bin/sh
# Biome on all code; ShellCheck on every file that is shell by its name or its first line; Pyflakes on Python.
set -eu
cd "$(dirname "$0")/.."

shell_files() {
  git ls-files --cached --others --exclude-standard | while IFS= read -r file; do
    [ -f "$file" ] || continue
    case $file in
      *.sh | *.bash) echo "$file" ;;
      *) if head -n 1 "$file" | grep -qE '^#!.*[/ ](ba|da)?sh\b|^# shellcheck shell='; then echo "$file"; fi ;;
    esac
  done
}

status=0
node_modules/.bin/biome check --error-on-warnings . || status=1
files=$(shell_files)
echo "$files" | scripts/with-tools.sh lint xargs -d '\n' shellcheck --external-sources || status=1
echo "ShellCheck read $(echo "$files" | wc -l) files."
git ls-files -z --cached --others --exclude-standard '*.py' | scripts/with-tools.sh lint xargs -0 pyflakes3 || status=1
exit $status
