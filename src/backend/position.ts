/** Whether a text is a position in the form that PostgreSQL gives, and the memory database after it. */
export const isLogPosition = (text: string): boolean => /^[\da-f]{1,8}\/[\da-f]{1,8}$/i.test(text)
