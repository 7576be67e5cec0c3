import { listOf, matching, secret, section, text } from '../values.ts';

const user = section({
  name: matching(/^[\w.@-]{1,64}$/, 'up to 64 letters, digits and . _ @ -'),
  password: text
    .refine((password) => Buffer.byteLength(password) <= 255, 'is over the 255 bytes that SOCKS allows')
    .pipe(secret),
});

export const users = listOf(user, 1000)
  .superRefine((list, context) => {
    const seen = new Set<string>();
    for (const [index, { name }] of list.entries()) {
      if (seen.has(name))
        context.addIssue({ code: 'custom', path: [index, 'name'], message: 'is the name of an earlier user' });
      seen.add(name);
    }
  })
  .default([]);
