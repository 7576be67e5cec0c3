/** `${NAME}` and `${NAME:-fallback}` in a profile's values. `$${` is a literal `${`. */

// Unicode keeps these two for a program's inner use, so no text has them.
const [OPEN, CLOSE] = ['\ufdd0', '\ufdd1'];

/** Inside `{ }` and `[ ]`, YAML would take a variable's braces for its own. Every offset stays as it was. */
export function hideBraces(source: string): string {
  return source.replace(/\$\{(\w+(?::-[^{}\n]*)?)\}/g, (_, inside: string) => `$${OPEN}${inside}${CLOSE}`);
}

export function showBraces(text: string): string {
  return text.replaceAll(OPEN, '{').replaceAll(CLOSE, '}');
}

/** `used` gets each variable that was read. */
export function fillIn(
  text: string,
  env: NodeJS.ProcessEnv,
  used: Record<string, string>,
  complain: (message: string) => void,
): string {
  const pattern = /\$\$\{|\$\{([A-Za-z_]\w*)(?::-([^{}]*))?(\})?/g;
  return text.replace(pattern, (_, name?: string, fallback?: string, closed?: string) => {
    if (name === undefined) return '${';
    const value = Object.hasOwn(env, name) ? env[name] : undefined;
    if (!closed) complain('a variable is written ${NAME} or ${NAME:-fallback}; for a literal ${, write $${');
    else if (value !== undefined) used[name] = value;
    else if (fallback === undefined) complain(`the environment variable ${name} is not set`);
    return value || (fallback ?? '');
  });
}
