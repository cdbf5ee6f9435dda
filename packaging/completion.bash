# shellcheck shell=bash
# Completion for all four programs. Commands, flags and choices come from
# --help, and the names of filters from the server.

_faltung() {
  local program=$1 word=$2 previous=$3 i help choices
  local command=() server=() arguments=0
  help=$("$program" --help)
  for ((i = 1; i < COMP_CWORD; i++)); do
    if [[ ${COMP_WORDS[i]} == --server ]]; then
      # Bash cuts HOST:PORT into three words.
      [[ $COMP_LINE =~ --server[\ =]+([^ ]+) ]] && server=(--server "${BASH_REMATCH[1]}")
    fi
    if [[ ${COMP_WORDS[i]} == --* ]]; then
      grep -qE -- "^  ${COMP_WORDS[i]} [^ ]" <<<"$help" && ((++i))
    elif [[ ${COMP_WORDS[i]} == [:=] ]]; then
      ((++i))
    elif [[ $help == *Subcommands:* ]]; then
      command+=("${COMP_WORDS[i]}")
      help=$("$program" "${command[@]}" --help 2>/dev/null)
    else
      ((++arguments))
    fi
  done

  local value=''
  [[ $previous == --* ]] && value=$(awk -v flag="$previous" \
    '$1 == flag && index($0, flag " " $2) { print $2; exit }' <<<"$help")
  if [[ $value == *'|'* ]]; then
    choices=${value//|/ }
  elif [[ -n $value && $previous != --filter ]]; then
    return
  elif [[ $word == -* ]]; then
    choices=$(grep -oE -- '^  (-h,)?--[a-z-]+' <<<"$help" | grep -oE -- '--[a-z-]+')
  elif [[ $help == *Subcommands:* ]]; then
    choices=$(sed -n '/^Subcommands:/,/^$/s/^  \([a-z]*\) .*/\1/p' <<<"$help")
  elif [[ $previous == --filter || $arguments:${command[*]} =~ ^0:(apply|filter\ (show|export|remove))$ ]]; then
    choices=$(timeout 2 "${program%-load}" "${server[@]}" filter list 2>/dev/null |
      awk 'NR > 1 && $1 ~ /^[A-Za-z0-9._-]+$/ { print $1 }')
  fi
  mapfile -t COMPREPLY < <(compgen -W "$choices" -- "$word")
}

complete -o default -F _faltung faltung faltung-server faltung-load faltung-web
