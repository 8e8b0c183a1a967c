// The job as a call that can be pasted elsewhere. The key itself is never written out.

const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;

export function asCurl(job, url, needsKey) {
  return [
    `curl ${quoted(`${url}/v1/jobs`)}`,
    ...(needsKey ? ['-H "Authorization: Bearer $RAREQ_API_KEY"'] : []),
    "-H 'Content-Type: application/json'",
    "-H 'Prefer: wait=60'",
    `-d ${quoted(JSON.stringify(job, null, 2))}`,
  ].join(" \\\n  ");
}

export function asPython(job, url) {
  const words = { true: "True", false: "False", null: "None" };
  // Strings are matched too, so that a word inside one is left alone.
  const literal = JSON.stringify(job, null, 4).replace(
    /"(?:[^"\\]|\\.)*"|true|false|null/g,
    (token) => words[token] ?? token,
  );
  return `import rareq

job = ${literal}
# Client reads any API key from $RAREQ_API_KEY. To run it here instead: rareq.run(job)
print(rareq.Client(${JSON.stringify(url)}).run(job))
`;
}
