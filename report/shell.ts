/** A word as the user's shell has to be given it, whatever is in it. */
export function shellWord(word: string, platform: string = process.platform): string {
  if (platform === 'win32')
    return /^[\w@+=:,./\\-]+$/.test(word)
      ? word
      : `"${word.replace(/(\\*)("|$)/g, '$1$1$2$2').replaceAll('%', '"^%"')}"`;
  if (/^[\w@%+=:,./-]+$/.test(word)) return word;
  // Characters that a terminal would act on are spelled out, so that the printed line is still the command.
  const plain = word.replaceAll("'", "'\\''").replace(/[\p{Cc}\p{Cf}\u2028\u2029]/gu, (character) => {
    const bytes = [...Buffer.from(character)].map((byte) => `\\x${byte.toString(16).padStart(2, '0')}`);
    return `'$'${bytes.join('')}''`;
  });
  return `'${plain}'`;
}

export function replayCommand(
  report: string,
  choice: ['--finding' | '--failure', string],
  command: readonly string[],
  nodeOptions: string = '',
): string {
  // `replay` loads the agent itself.
  const options = nodeOptions
    .replace(
      /(?:^|\s)(?:-r|--require|--import)[\s=]+(?:"[^"]*(?:slice-agent|preload\.js)[^"]*"|\S*slice-agent\S*)/g,
      '',
    )
    .trim();
  const setting = options === '' || process.platform === 'win32' ? '' : `NODE_OPTIONS=${shellWord(options)} `;
  return (
    setting +
    ['npx', 'slice-agent', 'replay', report, ...choice, '--', ...command].map((word) => shellWord(word)).join(' ')
  );
}
