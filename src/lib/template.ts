import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import Handlebars from 'handlebars';
import { PACKAGE_ROOT } from './package.ts';

/** Loads a template of this package on first use. Values go in as they are: the caller passes only safe ones. */
export function template<View>(
  path: string,
  helpers: Record<string, (value: never) => string> = {},
): (view: View) => string {
  let compiled: Handlebars.TemplateDelegate<View> | undefined;
  return (view) => {
    compiled ??= Handlebars.compile<View>(readFileSync(join(PACKAGE_ROOT, path), 'utf8'), { noEscape: true });
    return compiled(view, { helpers });
  };
}
